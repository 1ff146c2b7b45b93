"""What a method is handed besides its input: somewhere to warn, the limits and the deadline."""

import re
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.errors import AbandonedError, DeclinedError, LimitError
from cellgauge_services.core.limits import Limits

Code: TypeAlias = codes.WarningCode.ValueType
Result = TypeVar("Result")
MOST_ALIKE = 3  # Up to so many warnings that differ only in an index are worth reading.
INDEX = re.compile(r"\[\d+\]")


@dataclass(slots=True)
class Note:
    """One coded warning."""

    code: Code
    field: str
    message: str
    count: int

    @property
    def is_repair(self) -> bool:
        """Whether it tells of a change to the input, and is no caution about a result."""
        return self.code < codes.WARNING_CODE_RESULT_UNAVAILABLE


class Notes:
    """The warnings and applied defaults of one answer.

    Warnings are for the caller. No decision reads one, and none is taken back: work whose outcome
    may not be used gets `Notes` of its own, which are adopted if it is.
    """

    __slots__ = ("defaults", "is_misfit", "warnings")

    def __init__(self) -> None:
        self.warnings: dict[tuple[Code, str], Note] = {}
        self.defaults: dict[str, str] = {}
        self.is_misfit = False

    def warn(self, code: Code, field: str, message: str, count: int = 1) -> None:
        """Add a warning. A repeat of a code and field adds to the first one's count."""
        if note := self.warnings.get((code, field)):
            note.count += count
        else:
            self.warnings[code, field] = Note(code, field, message, count)

    def mark_misfit(self, code: Code, field: str, message: str) -> None:
        """Record that the input strains the profile, for `Answer.is_misfit`, and warn of it."""
        self.is_misfit = True
        self.warn(code, field, message)

    def default(self, field: str, value: float | str) -> None:
        """Record that `value` stood in for an unset field."""
        self.defaults[field] = value if isinstance(value, str) else f"{value:.10g}"

    def warn_unset(self, field: str, cause: object) -> None:
        """Say why a result is left unset. The first cause given stands."""
        if (codes.WARNING_CODE_RESULT_UNAVAILABLE, field) not in self.warnings:
            self.warn(codes.WARNING_CODE_RESULT_UNAVAILABLE, field, f"No {field}: {cause}.")

    def adopt(self, other: "Notes") -> None:
        """Take over the notes of a method whose answer is being used."""
        for note in other.warnings.values():
            self.warn(note.code, note.field, note.message, note.count)
        self.defaults.update(other.defaults)
        self.is_misfit |= other.is_misfit

    def adopt_about(self, fields: Container[str], other: "Notes") -> None:
        """Take over the warnings on some fields from a second reading of the same samples."""
        for key, note in other.warnings.items():
            if note.field in fields:
                self.warnings.setdefault(key, replace(note))

    def write(self, response: Any) -> None:
        """Fill in a response's `warnings` and `applied_defaults`."""
        is_few = len(self.warnings) <= MOST_ALIKE
        for note in self.warnings.values() if is_few else self._folded():
            response.warnings.add(
                code=note.code, message=note.message, field=note.field, count=note.count
            )
        for field, value in self.defaults.items():
            response.applied_defaults.add(field=field, value=value)

    def _folded(self) -> Iterable[Note]:
        """The same words about many items of a list, such as a pack's cells, become one warning."""
        groups: dict[tuple[Code, str, str], list[Note]] = {}
        for note in self.warnings.values():
            groups.setdefault((note.code, INDEX.sub("", note.field), note.message), []).append(note)
        for key, notes in groups.items():
            if len(notes) > MOST_ALIKE:
                yield Note(*key, sum(note.count for note in notes))
            else:
                yield from notes


class Call:
    """One request's surroundings. `Call()` serves for direct use of a method."""

    __slots__ = ("_is_wanted", "_samples", "limits", "notes")

    def __init__(
        self, limits: Limits | None = None, is_wanted: Callable[[], bool] | None = None
    ) -> None:
        self.limits = limits or Limits()
        self.notes = Notes()
        self._is_wanted = is_wanted
        self._samples = 0

    def run_apart(self, notes: Notes, work: Callable[..., Result], *arguments: Any) -> Result:
        """`work(*arguments)`, with its warnings going to `notes` and not to the call's own."""
        kept, self.notes = self.notes, notes
        try:
            return work(*arguments)
        finally:
            self.notes = kept

    def attempt(self, work: Callable[..., Result], *arguments: Any) -> Result | DeclinedError:
        """The result of `work(*arguments)`, or its refusal, which leaves no warnings behind."""
        notes = Notes()
        try:
            result = self.run_apart(notes, work, *arguments)
        except DeclinedError as refusal:
            return refusal.with_traceback(None)
        self.notes.adopt(notes)
        return result

    def check_wanted(self) -> None:
        """Stop if the caller has gone. Long work calls this every few tens of milliseconds."""
        if self._is_wanted is not None and not self._is_wanted():
            raise AbandonedError

    def count_samples(self, field: str, count: int) -> None:
        """Count samples against the request's limit, before any work is done on them."""
        self._samples += count
        if self._samples > self.limits.samples:
            raise LimitError(
                field,
                f"the request holds more than {self.limits.samples:,} samples; "
                "send it in parts, or thin it",
            )
