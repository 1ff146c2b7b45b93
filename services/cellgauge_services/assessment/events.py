"""What has changed in a battery. Each change is told once, after later logs have borne it out."""

from collections.abc import Iterator, Sequence
from copy import copy

from cellgauge.v1 import event_pb2 as kinds
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge.v1.event_pb2 import Event
from cellgauge_services.assessment.record.findings import SETTLING_S
from cellgauge_services.assessment.record.health import replaced_s
from cellgauge_services.assessment.record.leaps import CONFIRMING_S
from cellgauge_services.core.errors import quoted
from cellgauge_services.estimation.finding_messages import WORDS
from cellgauge_services.estimation.health import Health
from cellgauge_services.methods.cell_deviation.finding import URGENCY

MOST_EVENTS, MOST_ODD_CELLS = 16, 8
VERDICT_WORDS = {
    "VERDICT_LITTLE_WEAR": "little worn",
    "VERDICT_SOME_WEAR": "somewhat worn",
    "VERDICT_WORN": "worn",
    "VERDICT_NEAR_END_OF_LIFE": "at or near its end of life",
    "VERDICT_PAST_END_OF_LIFE": "past its end of life",
}
VERDICTS = tuple(VERDICT_WORDS)
"""From best to worst. The first two call for nothing, and are no event."""
SENTENCES = {
    kinds.EVENT_KIND_CAPACITY_DROP: "The capacity dropped at once, by {change}. Have it inspected.",
    kinds.EVENT_KIND_BATTERY_REPLACED: "The capacity rose at once, by {change}, so the battery is "
    "taken to have been replaced. Its age and its use count from then.",
    kinds.EVENT_KIND_CAPACITY_RISE: "The capacity rose at once, by {change}, as after a repair.",
    kinds.EVENT_KIND_KNEE: "The fade has quickened, as at a knee.",
    kinds.EVENT_KIND_ODD_CELL: "{who} has become odd. The likeliest cause is {fault}.",
    kinds.EVENT_KIND_BMS_DISAGREES: "The BMS has begun to disagree with voltage and current.",
    kinds.EVENT_KIND_VERDICT_WORSENED: "The verdict has worsened: it is {verdict}.",
}


def tell(record: BatteryRecord, event: Event) -> None:
    event.is_new, event.noticed_time_s = True, record.covered_spans[-1].end_time_s
    record.events.append(event)


def watch(record: BatteryRecord, today: Sequence[Event], log_start_s: float) -> None:
    """After the newest log: tell each change that the logs have shown for long enough.

    `today` is what holds now, gravest first, each with the time of its evidence as noticed.
    """
    since_s = replaced_s(record)
    told = [event for event in record.events if event.noticed_time_s > since_s]
    first_seen = {_subject(event): copy(event) for event in record.unconfirmed_events}
    shown = {_subject(e): e for e in reversed(today)}
    del record.unconfirmed_events[:]
    for subject, event in shown.items():
        if any(_subject(old) == subject and _gravity(old) >= _gravity(event) for old in told):
            continue
        first = first_seen.get(subject)
        first_s = first.noticed_time_s if first else min(log_start_s, event.noticed_time_s)
        event.time_s = min(event.time_s, first.time_s) if first else event.time_s
        can_wait = event.finding_kind in URGENCY[1:]  # A leak may be an internal short.
        if event.noticed_time_s - first_s >= (SETTLING_S if can_wait else CONFIRMING_S):
            tell(record, event)
        else:
            event.noticed_time_s = first_s
            record.unconfirmed_events.append(event)
    # An event that made room while its cause still stands would be told again.
    gravest = {_subject(e): row for row, e in enumerate(record.events) if _subject(e) in shown}
    spare = [row for row in range(len(record.events)) if row not in gravest.values()]
    for row in reversed(spare[: max(len(record.events) - MOST_EVENTS, 0)]):
        del record.events[row]


def hand_over(record: BatteryRecord) -> list[Event]:
    """The record's events, with their descriptions. In the record, none is new any longer."""
    events = list(map(copy, record.events))
    for event, kept in zip(events, record.events, strict=True):
        event.description, kept.is_new = _describe(event), False
    return events


def of_health(
    record: BatteryRecord, health: Health, verdict: str, knee_s: float | None
) -> Iterator[Event]:
    """It also keeps the record's best verdict."""
    now_s = record.covered_spans[-1].end_time_s if health.time_s is None else health.time_s
    if knee_s is not None:
        yield Event(kind=kinds.EVENT_KIND_KNEE, time_s=knee_s, noticed_time_s=now_s)
    if health.combined.disagrees:
        yield Event(kind=kinds.EVENT_KIND_BMS_DISAGREES, time_s=now_s, noticed_time_s=now_s)
    if verdict in VERDICTS:
        known = {verdict, record.best_verdict}.intersection(VERDICTS)
        record.best_verdict = min(known, key=VERDICTS.index)
        if verdict != record.best_verdict and verdict in VERDICTS[2:]:
            kind = kinds.EVENT_KIND_VERDICT_WORSENED
            yield Event(kind=kind, time_s=now_s, noticed_time_s=now_s, verdict=verdict)


def of_findings(record: BatteryRecord) -> Iterator[Event]:
    for finding in record.findings[:MOST_ODD_CELLS]:
        yield Event(
            kind=kinds.EVENT_KIND_ODD_CELL,
            time_s=finding.onset_time_s if "onset_time_s" in finding else finding.time_s,
            noticed_time_s=finding.time_s,
            cell_id=finding.cell_id or "".join(finding.group_cell_ids[:1]),
            finding_kind=finding.kind,
        )


def _subject(event: Event) -> tuple[int, str]:
    return event.kind, event.cell_id


def _gravity(event: Event) -> int:
    """Among the events on one subject."""
    if event.finding_kind in URGENCY:
        return -URGENCY.index(event.finding_kind)
    return VERDICTS.index(event.verdict) if event.verdict in VERDICTS else 0


def _describe(event: Event) -> str:
    name = event.cell_id if event.cell_id.isalnum() else quoted(event.cell_id)
    return SENTENCES.get(event.kind, "").format(
        change=f"{abs(event.capacity_change) * 100:.0f} %",
        who=f"Cell {name}" if event.cell_id else "The pack",
        fault=WORDS[event.finding_kind][0] if event.finding_kind in WORDS else "unknown",
        verdict=VERDICT_WORDS.get(event.verdict),
    )
