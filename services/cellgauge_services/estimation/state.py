"""SOC and SOH at the end of a log."""

from typing import NamedTuple

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation import policy, running, tokens
from cellgauge_services.estimation.carrying import soc_after_tail
from cellgauge_services.estimation.combining import Combined, combine, merged
from cellgauge_services.estimation.rating import question_rating
from cellgauge_services.estimation.refusals import most_telling
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.estimation.staleness import health_time_s
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

WANTED = ("soc", "age_cycles", "capacity_ah")
METHODS = policy.giving(*WANTED)

NO_EVIDENCE = (
    "cannot tell a state by itself; give a profile of the cell type (see CalibrateState and "
    "CalibrateCircuit) with current_a and voltage_v, or add the BMS's soc"
)
UNKNOWN = {
    "soc": "the log does not end in, or run on with a known current from, a stretch that shows it",
    "soh": "it needs current_a over a longer charge or discharge, and a profile or a nominal "
    "capacity",
}


class State(NamedTuple):
    soc: Interval | None
    capacity_ah: Interval | None
    age_cycles: Interval | None
    answers: dict[LogMethod, Answer]
    resume_token: bytes
    combined: Combined
    health_time_s: float | None


def estimate(
    log: Log,
    pack: Pack,
    call: Call,
    requested: LogMethod | None = None,
    token: bytes = b"",
    with_soh: bool = True,
) -> State:
    """From the requested method, or from all that apply."""
    notes, memories = call.notes, tokens.read_token(token, pack, call.notes)
    evidence = Evidence(log, pack, call, requested is not None, memories)
    resumed = tokens.resumed(memories.pop(tokens.ROWS, b""), evidence)
    methods = [requested] if requested else policy.choose(METHODS, evidence)
    # With no rating, a capacity tells no SOH.
    wanted = WANTED if with_soh and (pack.nominal_capacity_ah or requested) else WANTED[:-1]
    results = running.run(methods, wanted, evidence, resumed)
    if not results.answers:
        causes = running.causes(results, requested is not None)
        raise most_telling(causes) if causes else DeclinedError("telemetry", NO_EVIDENCE)
    if log.tail:
        for method, answer in results.answers.items():
            soc = soc_after_tail(answer, "soc" in method.needs, log, pack)
            results.answers[method] = answer._replace(soc=soc)
    combined = combine(results, pack, "soh", notes)
    soc, capacity_ah = combined.soc, combined.capacity_ah
    age_cycles = merged(results, "age_cycles", "age_cycles", notes)
    if not pack.nominal_capacity_ah:
        capacity_ah = None
    if not (soc or capacity_ah or age_cycles):
        raise _nothing_left(log)
    question_rating(capacity_ah, None, results, pack, notes)
    for name, value in (("soc", soc), ("soh", capacity_ah)):
        if not value and (with_soh or name == "soc"):
            notes.warn_unset(name, _why_unset(results, name, requested))
    if not age_cycles and (cause := results.cause_of_unset("age_cycles")):
        notes.warn_unset("age_cycles", cause)
    running.warn_of_vetoes(results, notes)
    for method, answer in results.answers.items():
        if answer.memory:
            memories[method.code] = answer.memory
    if any(method.resumes and method.estimate_session for method in methods):
        memories[tokens.ROWS] = tokens.session_under_way(resumed)
    token = tokens.write_token(memories, pack) if memories else b""
    time_s = health_time_s(combined.sources, log.time_s.item(-1), notes) if capacity_ah else None
    soc = soc and soc.clipped(0, 1)
    return State(soc, capacity_ah, age_cycles, results.answers, token, combined, time_s)


def _nothing_left(log: Log) -> DeclinedError:
    if log.tail:
        problem = "is missing at the end, so the SOC is unknown there; send it"
        return DeclinedError("telemetry.current_a", problem)
    return DeclinedError("battery.nominal_capacity_ah", "is unset, and an SOH needs it")


def _why_unset(results: MethodResults, name: str, requested: LogMethod | None) -> object:
    if cause := results.cause_of_unset(name):
        return cause
    result = "capacity_ah" if name == "soh" else name
    if requested and result not in requested.gives:
        return "this method gives none"
    causes = running.causes(results, requested is not None, result)
    return most_telling(causes) if causes else UNKNOWN[name]
