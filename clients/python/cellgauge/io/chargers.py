"""The tables that come from chargers, which are tried before a table is read as a plain log."""

from collections.abc import Sequence
from dataclasses import replace

from cellgauge.io import logs, meter_tables, session_tables, transactions
from cellgauge.io.grid import CERTAIN
from cellgauge.io.headers import Roles
from cellgauge.io.numbers import Reader
from cellgauge.io.options import ReadOptions
from cellgauge.io.results import LogFile
from cellgauge.io.table import Table
from cellgauge.io.vocabulary import FIELDS


def rate_header(headers: Sequence[str], options: ReadOptions) -> int:
    """How much a row looks like the header of a charger's table, or else of a log."""
    is_known = meter_tables.find_parts(headers) or session_tables.find_parts(headers, options)
    return CERTAIN if is_known else logs.rate_header(headers, options)


def read_table(table: Table, options: ReadOptions) -> list[LogFile]:
    """The logs of a table of meter values, of sessions, or else of samples."""
    is_samples = logs.rate_header(table.headers, options) >= CERTAIN or any(
        soc.strange_unit is None for soc in Roles(table.headers, ReadOptions()).candidates("soc")
    )
    is_samples |= "soc" in options.columns
    if not is_samples and (parts := session_tables.find_parts(table.headers, options)):
        return session_tables.read_sessions(table, parts, options)
    # A caller who names the signals, or their units or sign, has chosen the plain reading.
    is_named = options.columns.keys() & FIELDS or options.units or options.current_sign
    if not is_named and (parts := meter_tables.find_parts(table.headers)):
        columns = table.load(range(len(table.headers)))
        table = replace(table, load=lambda positions: [columns[at] for at in positions])
        reader = Reader(options, table.repairs)
        if frames := meter_tables.read_frames(table, parts, reader):
            found = transactions.read_frames(frames, options)
            found = [replace(log, _has_ambiguous_dates=reader.has_ambiguous_dates) for log in found]
            return [replace(log, warnings=table.repairs.warnings() + log.warnings) for log in found]
    return list(logs.read_table(table, options))
