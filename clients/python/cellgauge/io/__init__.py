"""Reading logs and fade histories from files.

A file's format gives tables (source, text, workbook, parquet, json_tables); their headers give
each column a role (headers); and the columns give a log or a history (logs, histories). Every
command imports this module to build its options, so the readers load only when they are called.
"""

from os import PathLike

from cellgauge.io.errors import FileError
from cellgauge.io.options import ReadOptions, add_arguments
from cellgauge.io.results import HistoryFile, LogFile

__all__ = [
    "FileError",
    "HistoryFile",
    "LogFile",
    "ReadOptions",
    "add_arguments",
    "read_folder",
    "read_histories",
    "read_logs",
]


def read_logs(path: str | PathLike[str], options: ReadOptions | None = None) -> list[LogFile]:
    """The logs in a file, a folder, or standard input ("-"); never none.

    Most files hold one. A file of OCPP frames has one for each DC transaction, and a table with a
    column such as `vin` has one for each battery.
    """
    from cellgauge.io import reading

    return reading.read_logs(str(path), options or ReadOptions())


def read_folder(path: str | PathLike[str], options: ReadOptions | None = None) -> LogFile:
    """The files of one battery as one log, in the order of their clocks."""
    from cellgauge.io import reading

    return reading.read_folder(str(path), options or ReadOptions())


def read_histories(
    path: str | PathLike[str], options: ReadOptions | None = None
) -> list[HistoryFile]:
    """The fade history of each battery in a table, or in a folder of tables; never none."""
    from cellgauge.io import reading

    return reading.read_histories(str(path), options or ReadOptions())
