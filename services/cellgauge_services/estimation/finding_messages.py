"""Writes findings as their messages, with what each means and what to do."""

from collections.abc import Sequence

from cellgauge.core.times import DAY_S
from cellgauge.v1 import finding_pb2 as kinds
from cellgauge_services.core.errors import quoted
from cellgauge_services.methods.cell_deviation import finding as found
from cellgauge_services.methods.cell_deviation.finding import Finding
from cellgauge_services.signals.log import Log

WORDS = {
    found.SELF_DISCHARGE: (
        "self-discharge",
        "{who} lost charge by itself, and lies {size} of SOC below the others",
        "Have it inspected soon: a leak may be an internal short, or a stuck balancing circuit.",
    ),
    found.LOW_CAPACITY: (
        "low capacity",
        "{who} has {size} less capacity than the others",
        "It limits the whole pack, and balancing cannot mend it. Test it, and plan to replace it.",
    ),
    found.LOW_CHARGE: (
        "low charge",
        "{who} lies {size} of SOC below the others",
        "Balance the pack, as by a slow charge to full and a long rest. If it falls behind again, "
        "it leaks.",
    ),
    found.HIGH_RESISTANCE: (
        "high resistance",
        "{who} has {size} more resistance than the others",
        "Check its connections, and whether a busbar lies within its sense wires. If neither "
        "explains it, test the cell.",
    ),
    found.SENSOR_FAULT: (
        "a sensor fault",
        "{who} has a reading that {symptom}",
        "Check the sense wires and the monitoring board, and look for damage. The BMS cannot "
        "protect a cell that it reads wrongly.",
    ),
    found.GROWING_SPREAD: (
        "a growing spread",
        "The lowest and the highest cell have drifted apart, to {size} of SOC",
        "Balance the pack. If the spread grows again, log each cell's voltage to find the cell.",
    ),
}
"""Each kind's name, description and advice."""


def to_messages(findings: Sequence[Finding], log: Log) -> list[kinds.Finding]:
    messages = []
    for finding in findings:
        ids = [log.cell_ids[cell] for cell in finding.cells]
        message = kinds.Finding(
            cell_id=ids[0] if len(ids) == 1 else "",
            group_cell_ids=ids if len(ids) > 1 else [],
            kind=finding.kind,
            onset_time_s=finding.onset_time_s,
            trend=finding.trend,
            other_possible_kinds=finding.other_kinds,
            description=_describe(finding, ids, log.time_s.item(-1)),
            time_s=log.time_s[-1],
            advice=WORDS[finding.kind][2],
        )
        finding.size.write(message.size)
        if finding.growth_per_day:
            finding.growth_per_day.write(message.growth_per_day)
        messages.append(message)
    return messages


def _describe(finding: Finding, ids: list[str], end_s: float) -> str:
    names = [name if name.isalnum() else quoted(name) for name in (*ids[:1], *ids[-1:])]
    who = (
        f"Each of {len(ids)} cells, from {' to '.join(names)},"
        if ids[1:]
        else "Cell " + "".join(names[:1])
    )
    value, lower, upper = (f"{100 * side:.0f}" for side in finding.size)
    size = f"{value} % ({lower} to {upper} %)"
    sentences = [WORDS[finding.kind][1].format(who=who, size=size, symptom=finding.symptom)]
    if finding.onset_time_s is not None:
        days = (end_s - finding.onset_time_s) / DAY_S
        ago = f"about {days:.0f} days" if days >= 1.5 else "a day or less"
        sentences.append(f"It began {ago} before the log's end")
    if finding.trend == kinds.FINDING_TREND_GROWING:
        sentences.append("It is still growing")
    elif finding.growth_per_day:
        sentences.append("It has stopped growing")
    if finding.other_kinds:
        others = " or ".join(WORDS[kind][0] for kind in finding.other_kinds)
        sentences.append(f"This log cannot rule out {others} as the cause")
    return ". ".join(sentences) + "."
