"""The few lines that the terminal shows, however large the fleet."""

import re
from collections.abc import Sequence

from cellgauge.v1.diagnostics_pb2 import WARNING_CODE_ALREADY_RECORDED, WARNING_CODE_TIME_LEAP_HELD
from cellgauge_cli.display import diagnosis, fleet, words
from cellgauge_cli.display.fleet import Row
from cellgauge_cli.display.terminal import print_list, print_table, say

MOST_ROWS = 8
MOST_ERRORS = 3
MOST_EVENTS = 20
COSTLY_REPAIRS = (WARNING_CODE_TIME_LEAP_HELD, WARNING_CODE_ALREADY_RECORDED)


def print_summary(rows: Sequence[Row]) -> None:
    if news := fleet.news(rows):
        say("New since the last run")
        for event in news[:MOST_EVENTS]:
            say(event, "- ")
        if hidden := len(news[MOST_EVENTS:]):
            say(f"({hidden:,} more; the table has each)")
        print()
    say(" ".join(fleet.overview(rows)))
    if measured := [row for row in rows if row.health or row.capacity_ah or row.energy_wh]:
        print_table(fleet.table(measured[:MOST_ROWS]))
        if hidden := len(measured[MOST_ROWS:]):
            say(f"({hidden:,} more, none of them lower; -o writes them all)")
    odd = [f"{row.id}: {diagnosis.brief(row.findings)}" for row in rows if row.findings]
    print_list("Findings", odd[:MOST_ERRORS])
    if hidden := len(odd[MOST_ERRORS:]):
        say(f"({hidden:,} more; the table has each)")
    _print_costly_repairs(rows)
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


def _print_costly_repairs(rows: Sequence[Row]) -> None:
    """Of all the repairs, these may have cost a whole log."""
    lines = []
    for code in COSTLY_REPAIRS:
        if found := [(row, w) for row in rows for w in row.warnings if w.code == code]:
            (first, warning), others = found[0], len(found) - 1
            lines.append(f"{first.id}{f', and {others:,} more' * bool(others)}: {warning.message}")
    print_list("Warnings", lines)


def _advice(rows: Sequence[Row]) -> str:
    if unrated := sum(not row.health for row in rows):
        return f"Health needs a rating, missing for {unrated:,}: give --nominal-ah or --vehicles."
    if undated := sum(row.age_years is None and not row.remaining_days for row in rows):
        return (
            f"Trend, life left, warranty risk and standing need an age, missing for {undated:,}: "
            "give --in-service-date or --vehicles, and logs with dates."
        )
    return ""
