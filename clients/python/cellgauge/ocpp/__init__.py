"""OCPP 1.6, 2.0.1 and 2.1 frames as telemetry, one series for each transaction."""

from cellgauge.ocpp._collector import Collector, read_transactions
from cellgauge.ocpp._transaction import Transaction

__all__ = ["Collector", "Transaction", "read_transactions"]
