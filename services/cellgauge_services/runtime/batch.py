"""Turns the handler of one request into the handler of a batch of them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, Protocol

from cellgauge.v1.profile_pb2 import Battery
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import AbandonedError, CallError, LimitError
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.endpoint import report_failure
from cellgauge_services.runtime.metrics import TALLY
from cellgauge_services.runtime.service import Handler

ITEMS_BETWEEN_CHECKS = 16  # Assumed. Asking gRPC whether the caller still waits takes a lock.
ITEMS_TOGETHER = 1024  # Assumed: bounds the memory that shortcuts take.


class Shortcut(Protocol):
    """An item's answer, found together with others'. It holds only the numbers.

    The first item of each kind goes through the handler, which gives the rest for all of that kind.
    """

    @property
    def kind(self) -> Hashable: ...

    def write(self, response: Any) -> None: ...


Shortcuts = Callable[[Sequence[Any], ProfileStore, Call], Sequence[Shortcut | None]]
"""For each of some items of the batch's battery, a shortcut if it has one."""


class _SharedBattery(ProfileStore):
    """A view of a store that answers for the batch's battery, which it looks up once."""

    def __init__(self, profiles: ProfileStore, battery: Battery) -> None:
        vars(self).update(vars(profiles))
        self._notes = Notes()
        self._outcome: Pack | CallError
        try:
            self._outcome = profiles.pack(battery, self._notes)
        except CallError as error:
            self._outcome = error

    def pack(self, battery: Battery, notes: Notes) -> Pack:
        outcome = self._outcome
        if isinstance(outcome, CallError):
            raise outcome.with_traceback(None)
        notes.defaults.update(self._notes.defaults)
        return outcome.copy()


def batch_handler(
    item_handler: Handler, response_type: type[Any], shortcuts: Shortcuts | None = None
) -> Handler:
    """Answer `requests` in order, each in `results` with its own `response` or `error`.

    An item with no battery gets the batch's through `profiles.pack`, so the item handler must
    learn about the battery from that call alone.
    """
    result_type = response_type.DESCRIPTOR.fields_by_name["results"].message_type
    count_answer = TALLY.answer_counter(result_type.fields_by_name["response"].message_type)

    def handle(request: Any, profiles: ProfileStore, call: Call) -> Any:
        items = _items_within_limits(request, call)
        shared = _SharedBattery(profiles, request.battery)
        response = response_type()
        add_result = response.results.add
        models: dict[Hashable, tuple[Any, Notes]] = {}
        for index, (item, shortcut) in enumerate(_with_shortcuts(items, shortcuts, shared, call)):
            if shortcut and (model := models.get(shortcut.kind)):
                answer = add_result().response
                answer.CopyFrom(model[0])
                shortcut.write(answer)
                count_answer(answer, model[1])
                continue
            if index % ITEMS_BETWEEN_CHECKS == 0:
                call.check_wanted()
            call.notes = Notes()
            try:
                answer = item_handler(item, profiles if item.HasField("battery") else shared, call)
                call.notes.write(answer)
                count_answer(answer, call.notes)
            except AbandonedError:
                raise
            except Exception as error:
                add_result(error=report_failure(error)[0])
            else:
                add_result().response.CopyFrom(answer)
                if shortcut:
                    models[shortcut.kind] = answer, call.notes
        call.notes = Notes()
        return response

    return handle


def _with_shortcuts(
    items: list[Any], shortcuts: Shortcuts | None, shared: ProfileStore, call: Call
) -> Iterator[tuple[Any, Shortcut | None]]:
    for start in range(0, len(items), ITEMS_TOGETHER):
        call.check_wanted()
        some = items[start : start + ITEMS_TOGETHER]
        found: Sequence[Shortcut | None] = ()
        if shortcuts:
            # A fault of the battery is each item's error, which its handler will give.
            with suppress(CallError):
                found = shortcuts(some, shared, call)
        for item, shortcut in zip_longest(some, found):
            yield item, None if item.HasField("battery") else shortcut


def _items_within_limits(request: Any, call: Call) -> list[Any]:
    """Refuse the whole batch before any work is done on it."""
    limits = call.limits
    if len(request.requests) > limits.batch_items:
        raise LimitError(
            "requests",
            f"holds {len(request.requests):,} items, and the most is {limits.batch_items:,}; "
            "send it in parts",
        )
    items = request.requests[:]
    if sum(len(item.telemetry.time_s) for item in items) > limits.samples:
        raise LimitError(
            "requests", f"the items hold more than {limits.samples:,} samples; send them in parts"
        )
    return list(items)
