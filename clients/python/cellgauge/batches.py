"""Sends any number of requests as batches that a server accepts."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from google.protobuf.message import Message

from cellgauge.errors import CellgaugeError, LimitExceededError, from_status
from cellgauge.plans import Plan, Sender

# Assumed: far inside a server's default limits: larger batches save nothing more, and hold up a
# worker.
BATCH_ITEMS = 1000
BATCH_BYTES = 4 * 2**20  # Assumed: as above.

Item = Message | CellgaugeError
"""A request, or why none could be made of the caller's item."""
Each = TypeVar("Each", bound=Item)


def send_batches(
    sender: Sender, items: Iterable[Item], make_batch: Callable[[list[Any]], Message]
) -> Plan[list[Any]]:
    """A response or an exception for each item, in order."""
    outcomes: list[Any] = []
    for group in groups(items, BATCH_BYTES):
        requests = [item for item in group if isinstance(item, Message)]
        answers = iter((yield from _send(sender, requests, make_batch)) if requests else ())
        outcomes += [next(answers) if isinstance(item, Message) else item for item in group]
    return outcomes


def groups(items: Iterable[Each], most_bytes: int) -> Iterator[list[Each]]:
    """The items in order, as many at a time as one request should hold."""
    group: list[Each] = []
    total_bytes = 0
    for item in items:
        size = item.ByteSize() if isinstance(item, Message) else 0
        if group and (len(group) == BATCH_ITEMS or total_bytes + size > most_bytes):
            yield group
            group, total_bytes = [], 0
        group.append(item)
        total_bytes += size
    if group:
        yield group


def _send(
    sender: Sender, requests: list[Message], make_batch: Callable[[list[Any]], Message]
) -> Plan[list[Any]]:
    """Send one batch, in halves if the server's limits are set lower than usual."""
    try:
        response = yield from sender.send(make_batch(requests))
    except LimitExceededError as error:
        if len(requests) == 1:
            return [error]
        middle = len(requests) // 2
        first = yield from _send(sender, requests[:middle], make_batch)
        second = yield from _send(sender, requests[middle:], make_batch)
        return first + second
    return [
        result.response if result.HasField("response") else from_status(result.error)
        for result in response.results
    ]
