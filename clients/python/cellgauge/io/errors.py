"""The failure to read a file."""

from cellgauge.errors import InvalidArgumentError

# Enough of a cell or a header to know it by; a damaged file can hold megabytes in one.
QUOTED_CHARACTERS = 60


class FileError(InvalidArgumentError):
    """A file cannot be read safely. The message names the cause, the line and the option to use."""


class NoTableError(FileError):
    """The file, or the sheet, holds no table of the kind that was looked for."""


def quote(value: object) -> str:
    """A value from a file, as a message shows it."""
    text = str(value).strip()
    return repr(text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "...")
