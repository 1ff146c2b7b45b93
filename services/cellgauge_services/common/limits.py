"""How much one request may ask for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    message_bytes: int = 64 * 2**20
    samples: int = 2_000_000
    batch_items: int = 10_000
    lives: int = 1_000_000
