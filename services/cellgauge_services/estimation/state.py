"""SOC and SOH at the end of a log."""

from typing import NamedTuple

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation import running, table, tokens
from cellgauge_services.estimation.bms import Checked, merge_and_check
from cellgauge_services.estimation.carrying import soc_after_tail
from cellgauge_services.estimation.findings import Findings
from cellgauge_services.estimation.rating import question_rating
from cellgauge_services.estimation.refusals import most_telling
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import Log

WANTED = ("soc", "age_cycles", "capacity_ah")
METHODS: list[LogMethod] = table.giving(*WANTED)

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
    checked: Checked


def estimate(log: Log, pack: Pack, call: Call, requested: LogMethod | None, token: bytes) -> State:
    """From the requested method, or from all that apply."""
    notes, memories = call.notes, tokens.read_token(token, pack, call.notes)
    evidence = Evidence(log, pack, call, requested is not None, memories)
    resumed = tokens.resumed(memories.pop(tokens.ROWS, b""), evidence)
    methods = [requested] if requested else running.choose(METHODS, evidence)
    # With no rating, a capacity tells no SOH.
    wanted = WANTED if pack.nominal_capacity_ah or requested else WANTED[:-1]
    found = running.run(methods, wanted, evidence, resumed)
    if not found.answers:
        causes = found.causes(requested is not None)
        raise most_telling(causes) if causes else DeclinedError("telemetry", NO_EVIDENCE)
    if log.tail:
        for method, answer in found.answers.items():
            soc = soc_after_tail(answer, "soc" in method.needs, log, pack)
            found.answers[method] = answer._replace(soc=soc)
    checked = merge_and_check(found, pack, "soh", notes)
    soc, capacity_ah = checked.soc, checked.capacity_ah
    age_cycles = found.merged("age_cycles", "age_cycles", notes)
    if not pack.nominal_capacity_ah:
        capacity_ah = None
    if not (soc or capacity_ah or age_cycles):
        raise _nothing_left(log)
    question_rating(capacity_ah, None, found, pack, notes)
    _explain(found, "soc", soc, requested, call)
    _explain(found, "soh", capacity_ah, requested, call)
    if found.refusals:
        found.warn_of_vetoes(notes)
    for method, answer in found.answers.items():
        if answer.memory:
            memories[method.code] = answer.memory
    if any(method.resumes and method.estimate_session for method in methods):
        memories[tokens.ROWS] = tokens.session_under_way(resumed)
    token = tokens.write_token(memories, pack) if memories else b""
    return State(soc and soc.clipped(0, 1), capacity_ah, age_cycles, found.answers, token, checked)


def _nothing_left(log: Log) -> DeclinedError:
    if log.tail:
        problem = "is missing at the end, so the SOC is unknown there; send it"
        return DeclinedError("telemetry.current_a", problem)
    return DeclinedError("battery.nominal_capacity_ah", "is unset, and an SOH needs it")


def _explain(
    found: Findings, name: str, value: Interval | None, requested: LogMethod | None, call: Call
) -> None:
    """Say why a result is unset, or take back one method's word that it is."""
    if value:
        call.notes.forget_unset(name)
        return
    result = "capacity_ah" if name == "soh" else name
    if requested and result not in requested.gives:
        call.notes.warn_unset(name, "this method gives none")
    else:
        causes = found.causes(requested is not None, result)
        call.notes.warn_unset(name, most_telling(causes) if causes else UNKNOWN[name])
