"""Reads `frames_json` a frame at a time, within the call's limits and its deadline."""

import json
import re
from collections.abc import Iterator

from cellgauge.ocpp import Transaction
from cellgauge.ocpp._collector import each_transaction
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError, LimitError, quoted

FIELD = "frames_json"
LONGEST_FRAME = 2**22  # Characters. Parsed, a frame may take 25 times its size.
SAMPLES_PER_READING = 2  # A reading takes far more memory than a sample of a log.
FRAMES_PER_CHECK = 100
SPACE = re.compile(r"[ \t\r\n]*")
LONE_FRAME = re.compile(r"\s*\[\s*\d")  # It begins with its type's number.
# Each text that one of these matches belongs to a transaction of its own.
MARKS = (
    re.compile(r'StartTransaction\\?"\s*,\s*\{[^}]{0,300}'),
    re.compile(r'transactionId\\?"\s*:\s*\\?"?([^\s"\\,}]{1,64})'),
)


def read_transactions(text: str, station: str, call: Call) -> list[Transaction]:
    most, most_readings = call.limits.batch_items, call.limits.samples // SAMPLES_PER_READING

    def watch(transactions: int, readings: int = 0) -> None:
        if transactions > most:
            raise LimitError(FIELD, f"holds more than {most:,} transactions; send it in parts")
        if readings > most_readings:
            raise LimitError(FIELD, f"holds over {most_readings:,} meter values; send it in parts")

    # A search of the text refuses too many transactions long before reading them would.
    for mark in MARKS:
        seen = set()
        for match in mark.finditer(text):
            seen.add(match[mark.groups])
            watch(len(seen))
    found = []
    for transaction in each_transaction(_frames(text, call), station, watch):
        found.append(transaction)
        watch(len(found))
        call.check_wanted()
    return found


def _frames(text: str, call: Call) -> Iterator[object]:
    parser = _Parser(text)
    if LONE_FRAME.match(text):
        yield parser.value()
    elif not parser.take("["):
        if text.strip():
            parser.value()
        cause = ", each itself a list" if text.strip() else ": it is empty"
        raise InvalidInputError(FIELD, f"must be a JSON list of frames{cause}")
    else:
        count = 0
        while not parser.take("]"):
            if count and not parser.take(","):
                raise parser.fault("Expecting ',' delimiter")
            if not count % FRAMES_PER_CHECK:
                call.check_wanted()
            count += 1
            call.count_samples(FIELD, 1)
            yield parser.value()
    if not parser.is_done():
        raise parser.fault("Extra data")


class _Parser:
    """Decodes from a window of the text, so that no one value can fill the memory."""

    def __init__(self, text: str) -> None:
        self._text, self._decoder = text, json.JSONDecoder()
        self._position, self._start, self._window = 0, 0, text[: 2 * LONGEST_FRAME]

    def is_done(self) -> bool:
        match = SPACE.match(self._text, self._position)
        self._position = match.end() if match else self._position
        return self._position == len(self._text)

    def take(self, mark: str) -> bool:
        is_next = not self.is_done() and self._text[self._position] == mark
        self._position += is_next
        return is_next

    def value(self) -> object:
        self.is_done()
        if self._position - self._start > LONGEST_FRAME:
            self._start = self._position
            self._window = self._text[self._start : self._start + 2 * LONGEST_FRAME]
        try:
            value, end = self._decoder.raw_decode(self._window, self._position - self._start)
        except json.JSONDecodeError as error:
            reached = self._start + error.pos
            is_cut = self._start + len(self._window) < len(self._text)
            if is_cut and (reached - self._position > LONGEST_FRAME or "Unterm" in error.msg):
                problem = f"has a frame of over {LONGEST_FRAME:,} characters; send shorter frames"
                raise LimitError(FIELD, problem) from None
            self._position = reached
            raise self.fault(error.msg) from None
        except (ValueError, RecursionError) as error:
            raise self.fault(str(error)) from None
        self._position = self._start + end
        return value

    def fault(self, cause: str) -> InvalidInputError:
        cause = f"{quoted(cause, 120)} at character {self._position + 1:,}"
        return InvalidInputError(FIELD, f"must be a JSON list of frames: {cause}")
