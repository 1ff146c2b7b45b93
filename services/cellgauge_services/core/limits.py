"""How much one request may ask for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    message_bytes: int = 64 * 2**20
    samples: int = 2_000_000
    batch_items: int = 10_000
    lives: int = 1_000_000

    @property
    def nested_messages(self) -> int:
        """An empty message takes two bytes to send and a hundred or so to hold."""
        return max(self.message_bytes // 64, 8 * self.batch_items)
