"""Which of a file's columns names the battery, and which are worth keeping."""

from collections.abc import Callable, Sequence

from cellgauge.io import chargers
from cellgauge.io.errors import NoTableError
from cellgauge.io.headers import Roles, list_headers, meanings, named_position, plain
from cellgauge.io.options import ReadOptions
from cellgauge.io.selection import COUNTER_NAMES
from cellgauge_cli.commands.fleet.facts import fact_positions

# In a fleet's table these name a battery too, if no column has a plainer name.
MORE_ID_NAMES = (
    *("vehiclename", "vehicleno", "vehiclenumber", "registration", "plate", "licenseplate"),
    *("licenceplate", "car", "van", "bus", "busid", "truck", "truckid", "id"),
)


def id_position(headers: Sequence[str], options: ReadOptions) -> int | None:
    roles, names = Roles(headers, options), list(map(plain, headers))
    is_long = bool(roles.candidates("value"))
    found = [
        meaning.position
        for meaning in roles.candidates("id")
        # In a table of signals, a channel is a signal.
        if not (is_long and names[meaning.position] == "channel") or "id" in options.columns
    ]
    if "id" not in options.columns:
        found += [names.index(name) for name in MORE_ID_NAMES if name in names]
    return next(iter(found), None)


def log_id_position(
    headers: Sequence[str], options: ReadOptions, first_labels: Callable[[int], list[str]]
) -> int | None:
    """As `id_position`, for a log, in which a column such as `id` may only number the rows."""
    if not chargers.rate_header(headers, options):
        raise NoTableError(f"it is not a log; its columns are {list_headers(headers)}")
    at = id_position(headers, options)
    if at is None or "id" in options.columns or plain(headers[at]) not in COUNTER_NAMES:
        return at
    labels = first_labels(at)
    return None if len(set(labels)) == len(labels) > 1 else at


def kept_positions(headers: Sequence[str], id_at: int | None, options: ReadOptions) -> list[int]:
    """The columns that the readers, or the battery's facts, may ask for."""
    kept = {at for at, header in enumerate(headers) if meanings(header)}
    named = (named_position(headers, wanted) for wanted in options.columns.values())
    kept |= {at for at in named if at is not None} | set(fact_positions(headers).values())
    return sorted(kept - {id_at})
