"""The client: its operations, and how their requests are built, split, sent and retried."""

from cellgauge.client.clients import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]
