"""The few lines that the terminal shows, however large the fleet."""

import re
from collections.abc import Sequence

from cellgauge.v1.diagnostics_pb2 import WARNING_CODE_ALREADY_RECORDED
from cellgauge_cli.display import diagnosis, fleet, words
from cellgauge_cli.display.fleet import Row
from cellgauge_cli.display.terminal import print_list, print_table, say

MOST_ROWS = 8
MOST_ERRORS = 3


def print_summary(rows: Sequence[Row]) -> None:
    say(" ".join(fleet.overview(rows)))
    if measured := [row for row in rows if row.health or row.capacity_ah or row.energy_wh]:
        print_table(fleet.table(measured[:MOST_ROWS]))
        if hidden := len(measured[MOST_ROWS:]):
            say(f"({hidden:,} more, none of them lower; -o writes them all)")
    odd = [f"{row.id}: {diagnosis.brief(row.findings)}" for row in rows if row.findings]
    print_list("Findings", odd[:MOST_ERRORS])
    if hidden := len(odd[MOST_ERRORS:]):
        say(f"({hidden:,} more; the table has each)")
    _print_repeats(rows)
    if advice := _advice(measured):
        print()
        say(advice)
    kinds: dict[str, list[Row]] = {}
    for row in rows:
        if row.error:
            kinds.setdefault(re.sub(r"[\d.]+|'.*?'|^\S+[:,] ", "", row.error), []).append(row)
    commonest = sorted(kinds.values(), key=len, reverse=True)
    examples = [
        f"{first.id}{f', and {len(others):,} more like it' * bool(others)}: {first.error}"
        for first, *others in commonest[:MOST_ERRORS]
    ]
    print_list("Errors", examples)
    if rest := sum(map(len, commonest[MOST_ERRORS:])):
        say(f"({words.count(rest, 'more error')}; the table has each)")


def _print_repeats(rows: Sequence[Row]) -> None:
    """Of all the repairs, this one may have cost a whole log."""
    repeats = [
        (row, w) for row in rows for w in row.warnings if w.code == WARNING_CODE_ALREADY_RECORDED
    ]
    if repeats:
        (first, warning), others = repeats[0], len(repeats) - 1
        print("\nWarnings")
        say(f"{first.id}{f', and {others:,} more' * bool(others)}: {warning.message}", "- ")


def _advice(rows: Sequence[Row]) -> str:
    if unrated := sum(not row.health for row in rows):
        return f"Health needs a rating, missing for {unrated:,}: give --nominal-ah or --vehicles."
    if undated := sum(row.age_years is None and not row.remaining_days for row in rows):
        return (
            f"Trend, life left, warranty risk and standing need an age, missing for {undated:,}: "
            "give --in-service-date or --vehicles, and logs with dates."
        )
    return ""
