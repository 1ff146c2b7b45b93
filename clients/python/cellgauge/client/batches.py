"""Sends any number of requests as batches that a server accepts."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from google.protobuf.message import Message

from cellgauge.client.plans import Plan, Sender
from cellgauge.errors import CellgaugeError, LimitExceededError, from_status
from cellgauge.v1.diagnostics_pb2 import Warning as WarningMessage

# Larger batches save nothing more, and hold up a worker.
BATCH_ITEMS = 1000
BATCH_BYTES = 4 * 2**20

Each = TypeVar("Each")


class Item(NamedTuple):
    request: Message | CellgaugeError
    """Or why none could be made of the caller's log."""
    warnings: list[WarningMessage]
    """Those that arose in reading the log."""


def send_batches(
    sender: Sender, items: Iterable[Item], make_batch: Callable[[list[Any]], Message]
) -> Plan[list[Any]]:
    """A response or an exception for each item, in order."""
    outcomes: list[Any] = []
    for group in groups(items, BATCH_BYTES, _size):
        requests = [item.request for item in group if isinstance(item.request, Message)]
        answers = iter((yield from _send(sender, requests, make_batch)) if requests else ())
        for request, warnings in group:
            outcomes.append(next(answers) if isinstance(request, Message) else request)
            if not isinstance(outcomes[-1], CellgaugeError):
                outcomes[-1].warnings.extend(warnings)
    return outcomes


def groups(
    items: Iterable[Each], most_bytes: int, size_of: Callable[[Each], int]
) -> Iterator[list[Each]]:
    """The items in order, as many at a time as one request should hold."""
    group: list[Each] = []
    total_bytes = 0
    for item in items:
        size = size_of(item)
        if group and (len(group) == BATCH_ITEMS or total_bytes + size > most_bytes):
            yield group
            group, total_bytes = [], 0
        group.append(item)
        total_bytes += size
    if group:
        yield group


def _size(item: Item) -> int:
    return item.request.ByteSize() if isinstance(item.request, Message) else 0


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
