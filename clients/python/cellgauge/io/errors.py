"""The failure to read a file."""

from cellgauge.errors import CellgaugeError

QUOTED_CHARACTERS = 60  # A damaged file can hold megabytes in one cell.


class FileError(CellgaugeError):
    """A file cannot be read safely. The message names the cause, the line and the option to use."""

    # It is no `ValueError`, which the readers catch from the parsers that they call.
    default_code = "INVALID_ARGUMENT"
    # Every option that the file was found to need, as the caller would write each.
    _cures: tuple[str, ...] = ()


class NoTableError(FileError):
    """The file, or the sheet, holds no table of the kind that was looked for."""


class AmbiguousDatesError(FileError):
    """The dates' days and months can be swapped, and the log depends on which is which."""


def quote(value: object) -> str:
    """A value from a file, as a message shows it."""
    text = str(value).strip()
    return repr(text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "...")
