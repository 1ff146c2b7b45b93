"""From each session's answers to one answer for the end of the log."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval, merge
from cellgauge_services.estimation.attempts import VETOES, Method, attempt, warn_of_disagreement
from cellgauge_services.estimation.history import WEAR_PER_CYCLE, WEAR_PER_SECOND, combine
from cellgauge_services.estimation.session_methods import SessionMethod
from cellgauge_services.methods.answer import CapacityAnswer
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log, Session

SMALLEST_SHARE = 0.05
"""Sessions that move less than this share of what the largest moves are passed over."""
MOST_SESSIONS = 5000
RECENT_SESSIONS = 10
FEWEST_OBJECTIONS = 3
"""A method that vetoed this many sessions since its last answer has lost track of the battery."""
FIRST_CAUTION = 100
"""Warning codes below this are repairs."""
FAST_WEAR = 3.0
"""How many times faster than usual a battery may have aged since a method last saw it."""


@dataclass(slots=True)
class Reading:
    """One session, and what each method made of it."""

    session: Session
    throughput_ah: float
    answers: dict[Method, CapacityAnswer] = field(default_factory=dict)
    refusals: dict[Method, DeclinedError] = field(default_factory=dict)
    notes: Notes | None = None
    """This session's own warnings, where the log has several sessions."""


@dataclass(slots=True)
class Survey:
    readings: list[Reading]
    """Oldest first."""
    answers: dict[Method, CapacityAnswer]
    """Each method's answer for the end of the log."""
    refusals: dict[Method, DeclinedError]
    """For each method that has none, why it declined the largest session."""


def survey(
    log: Log, sessions: list[Session], methods: Sequence[SessionMethod], pack: Pack, call: Call
) -> Survey:
    if len(sessions) > 1:
        least_ah = SMALLEST_SHARE * max(session.moved_ah for session in sessions)
        sessions = [s for s in sessions if s.moved_ah >= least_ah][-MOST_SESSIONS:]
    throughput_ah = _running_throughput(log.charge_ah)
    result = Survey([], {}, {})
    for session in sessions:
        reading = Reading(
            session, throughput_ah.item(session.stop - 1) if session.moved_ah else 0.0
        )
        _read(reading, log, methods, pack, call, alone=len(sessions) == 1)
        result.readings.append(reading)
    total_ah = throughput_ah.item(-1) if throughput_ah.size else 0.0
    for method in methods:
        name = method.name
        answered = [reading for reading in result.readings if name in reading.answers]
        if not answered:
            if result.readings:
                result.refusals[name] = max(result.readings, key=_size).refusals[name]
        elif len(objections := vetoes_since_last_answer(result, name)) >= FEWEST_OBJECTIONS:
            result.refusals[name] = objections[0]
        else:
            result.answers[name] = _pool(method, answered, log, total_ah, call.notes)
    if len(sessions) > 1:
        _adopt_notes(result, call.notes)
    return result


def vetoes_since_last_answer(result: Survey, name: Method) -> list[DeclinedError]:
    """The method's objections to the voltage of later sessions, newest first."""
    later = takewhile(lambda reading: name not in reading.answers, reversed(result.readings))
    refusals = (reading.refusals[name] for reading in later)
    return [r for r in refusals if r.reason in VETOES and r.field == "telemetry.voltage_v"]


def _read(
    reading: Reading,
    log: Log,
    methods: Sequence[SessionMethod],
    pack: Pack,
    call: Call,
    alone: bool,
) -> None:
    notes = call.notes
    if not alone:
        call.check_wanted()
        call.notes = reading.notes = Notes()
    try:
        for name, estimate, _ in methods:
            outcome = attempt(call, estimate, log, reading.session, pack, call)
            if isinstance(outcome, DeclinedError):
                reading.refusals[name] = outcome
            else:
                reading.answers[name] = outcome
    finally:
        call.notes = notes


def _adopt_notes(result: Survey, notes: Notes) -> None:
    """Pass on every repair, and the warnings that bear on the pooled answer: those of the sharpest
    recent session, and those that most recent sessions share."""
    used = [r for r in result.readings if r.notes and r.answers.keys() & result.answers.keys()]
    recent = used[-RECENT_SESSIONS:]
    counts = Counter(key for r in recent if r.notes for key in r.notes.warnings)
    sharpest = min(recent, key=_roughness, default=None)
    for reading in used:
        for key, note in reading.notes.warnings.items() if reading.notes else ():
            if note.code < FIRST_CAUTION or reading is sharpest or 2 * counts[key] > len(recent):
                notes.warn(note.code, note.field, note.message, note.count)


def _roughness(reading: Reading) -> float:
    return min(_share(a.capacity_ah or a.energy_wh) for a in reading.answers.values())


def _share(interval: Interval | None) -> float:
    return interval.half_width / interval.value if interval and interval.value > 0 else math.inf


def merged(
    intervals: Sequence[Interval | None],
    name: str,
    notes: Notes,
    checks: Sequence[Interval | None] = (),
) -> Interval | None:
    """Several methods' answers as one, with a warning if they disagree."""
    known = [interval for interval in intervals if interval is not None]
    if checks:
        checks = [check for check in checks if check is not None]
        if not known:
            return merged(checks, name, notes)
    if len(known) + len(checks) < 2:
        return known[0] if known else None
    interval, disagree = merge(known, [check for check in checks if check is not None])
    if disagree:
        warn_of_disagreement(notes, name, "methods")
    return interval.clipped()


def _size(reading: Reading) -> tuple[float, int]:
    return reading.session.moved_ah, reading.session.stop - reading.session.start


@kernel
def _running_throughput(charge_ah: Floats) -> Floats:
    throughput_ah = np.zeros(len(charge_ah))
    for row in range(1, len(charge_ah)):
        throughput_ah[row] = throughput_ah[row - 1] + abs(charge_ah[row] - charge_ah[row - 1])
    return throughput_ah


def _pool(
    method: SessionMethod, readings: list[Reading], log: Log, total_ah: float, notes: Notes
) -> CapacityAnswer:
    answers = [reading.answers[method.name] for reading in readings]
    latest, last = answers[-1], readings[-1]
    if len(readings) == 1 and last.session.stop == len(log):
        return latest
    times_s = [log.time_s.item(reading.session.stop - 1) for reading in readings]
    wear = WEAR_PER_SECOND * max(log.time_s.item(-1) - times_s[-1], 0.0)
    if latest.capacity_ah and latest.capacity_ah.value > 0:
        wear += WEAR_PER_CYCLE * (total_ah - last.throughput_ah) / (2 * latest.capacity_ah.value)

    def pooled(name: str, intervals: list[Interval | None]) -> Interval | None:
        rows = [row for row, interval in enumerate(intervals) if interval is not None]
        if not rows:
            return None
        interval, disagree = combine(
            [interval for interval in intervals if interval is not None],
            [times_s[row] for row in rows],
            [readings[row].throughput_ah for row in rows],
            method.shared_fraction,
        )
        if disagree:
            warn_of_disagreement(notes, name, "sessions")
        return interval.widened(FAST_WEAR * wear * interval.value).clipped()

    # A charge takes more energy than a discharge gives, so the two are never pooled.
    sharpest = min(
        readings[-RECENT_SESSIONS:], key=lambda r: _share(r.answers[method.name].energy_wh)
    )
    direction = sharpest.session.direction
    energies_wh = [
        answer.energy_wh if reading.session.direction == direction else None
        for answer, reading in zip(answers, readings, strict=True)
    ]
    resistances = [answer.resistance for answer in answers]
    ohm = pooled("resistance_ohm", [found and found.ohm for found in resistances])
    resistance = next((found for found in reversed(resistances) if found), None)
    return CapacityAnswer(
        pooled("capacity_ah", [answer.capacity_ah for answer in answers]),
        resistance._replace(ohm=ohm) if resistance and ohm else None,
        pooled("energy_wh", energies_wh),
        latest.indicator,
    )
