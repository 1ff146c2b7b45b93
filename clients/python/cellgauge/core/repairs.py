"""The warnings that gather while a log is read."""

from collections.abc import Iterable

from cellgauge.v1 import diagnostics_pb2 as codes


class Repairs:
    """Coded warnings, one for each code and field, so that their number stays bounded."""

    def __init__(self, warnings: Iterable[codes.Warning] = ()) -> None:
        self._found: dict[tuple[codes.WarningCode.ValueType, str], tuple[str, int]] = {}
        self.extend(warnings)

    def add(
        self, code: codes.WarningCode.ValueType, field: str, message: str, count: int = 1
    ) -> None:
        """Note `count` cases, if any. A repeat adds to the count and keeps the first message."""
        if count:
            first_message, earlier = self._found.get((code, field), (message, 0))
            self._found[code, field] = first_message, earlier + int(count)

    def extend(self, warnings: Iterable[codes.Warning]) -> None:
        for warning in warnings:
            self.add(warning.code, warning.field, warning.message, warning.count)

    def warnings(self) -> list[codes.Warning]:
        return [
            # A lone surrogate, which JSON and file names can hold, is not valid in a message.
            codes.Warning(
                code=code, field=field, message=text.encode(errors="replace").decode(), count=count
            )
            for (code, field), (text, count) in self._found.items()
        ]


def is_repair(warning: codes.Warning) -> bool:
    """Whether it tells of a change to the input, and is no caution about a result."""
    return warning.code < codes.WARNING_CODE_RESULT_UNAVAILABLE
