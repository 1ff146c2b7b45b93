"""SOC and SOH from every method that applies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation import attempts
from cellgauge_services.estimation import session_methods as methods
from cellgauge_services.estimation import tokens as resume
from cellgauge_services.estimation.attempts import VETOES, Method, attempt
from cellgauge_services.estimation.carrying import soc_after_match, soc_after_tail
from cellgauge_services.estimation.pooling import Survey, merged, survey
from cellgauge_services.methods import circuit
from cellgauge_services.methods.answer import StateAnswer
from cellgauge_services.methods.initial_voltage import estimation as initial_voltage
from cellgauge_services.methods.reported_soc.estimation import last_soc
from cellgauge_services.methods.voltage_slope import estimation as voltage_slope
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import ELECTRICAL
from cellgauge_services.signals.log import Log
from cellgauge_services.signals.sessions import find_sessions

SLOPE, INITIAL = common.METHOD_VOLTAGE_SLOPE, common.METHOD_INITIAL_VOLTAGE
CURVE, CIRCUIT = common.METHOD_CURVE_MATCH, common.METHOD_CIRCUIT_FILTER
REPORTED = common.METHOD_REPORTED_SOC
NEEDS: dict[Method, tuple[str, ...]] = {
    SLOPE: ELECTRICAL,
    INITIAL: ELECTRICAL,
    CURVE: ELECTRICAL,
    CIRCUIT: ELECTRICAL,
    REPORTED: ("soc",),
}
"""The methods that a request may name, with the columns that each one needs."""

SLOPE_SAMPLES = 3
"""So few samples show a level and a slope but no shape, which is the slope method's case."""
NO_EVIDENCE = (
    "cannot tell a state by itself; give a profile of the cell type (see CalibrateState and "
    "CalibrateCircuit) with current_a and voltage_v, or add the BMS's soc"
)


@dataclass(slots=True)
class Findings:
    """What each method answered, or why it declined."""

    answers: dict[Method, StateAnswer] = field(default_factory=dict)
    refusals: dict[Method, DeclinedError] = field(default_factory=dict)
    resume_token: bytes = b""

    def run(self, name: Method, call: Call, method: Callable[..., StateAnswer], *args: Any) -> None:
        outcome = attempt(call, method, *args)
        if isinstance(outcome, DeclinedError):
            self.refusals[name] = outcome
        else:
            self.answers[name] = outcome


def find(log: Log, pack: Pack, call: Call, method: Method, token: bytes) -> Findings:
    """Run the named method, or all that apply. At least one has answered on return."""
    found = Findings()
    filter_token, earlier = resume.read_token(token) if token else (b"", None)
    if method == CIRCUIT or (not method and pack.has("circuit")):
        found.run(CIRCUIT, call, circuit.estimate, log, pack, call, filter_token)
        if CIRCUIT in found.answers:
            filter_token = found.answers[CIRCUIT].resume_token
    has_curves = method == CURVE or (not method and pack.has("curves"))
    long_log = resume.joined(earlier, log, pack, call) if earlier is not None else log
    start = _find_by_voltage(found, long_log, pack, call, method, has_curves)
    if method in (common.METHOD_UNSPECIFIED, REPORTED):
        _find_by_counting(found, log, pack, call, method)
    if not found.answers:
        refusals = list(found.refusals.values())
        raise (
            attempts.most_telling(refusals) if refusals else DeclinedError("telemetry", NO_EVIDENCE)
        )
    if log.tail:
        found.answers = {
            name: answer._replace(soc=soc_after_tail(answer, name == REPORTED, log, pack))
            for name, answer in found.answers.items()
        }
    if filter_token or has_curves:
        carried = long_log if has_curves and start is not None else None
        found.resume_token = resume.write_token(filter_token, carried, start or 0)
    return found


def conclude(found: Findings, method: Method, notes: Notes) -> StateAnswer:
    """Merge the methods' answers, and say what is left unknown."""
    # The papers' methods read part of what curve matching reads, so beside it they only check.
    minor = (SLOPE, INITIAL) if CURVE in found.answers else ()
    answers = [answer for name, answer in found.answers.items() if name not in minor]
    checks = [found.answers[name] for name in minor if name in found.answers]
    soc = merged([answer.soc for answer in answers], "soc", notes, [c.soc for c in checks])
    soh = merged([answer.soh for answer in answers], "soh", notes, [c.soh for c in checks])
    if soc:
        notes.warnings.pop((codes.WARNING_CODE_RESULT_UNAVAILABLE, "soc"), None)
    refusals = list(found.refusals.values())
    if not (soc or soh or INITIAL in found.answers):
        raise DeclinedError(
            "telemetry.current_a", "is missing at the end, so the SOC is unknown there; send it"
        )
    for name, value in (("soc", soc), ("soh", soh)):
        if not value and (codes.WARNING_CODE_RESULT_UNAVAILABLE, name) not in notes.warnings:
            cause = attempts.most_telling(refusals) if refusals else _unknown(name, method)
            attempts.warn_unset(notes, name, cause)
    for objector in (CURVE, CIRCUIT):
        if objector in found.refusals and found.refusals[objector].reason in VETOES:
            attempts.warn_of_veto(notes, found.refusals[objector])
    age = found.answers[INITIAL].age_cycles if INITIAL in found.answers else None
    return StateAnswer(soc and soc.clipped(0, 1), soh, age, found.resume_token)


def _unknown(name: str, method: Method) -> str:
    if method == INITIAL:
        return "this method gives none"
    if name == "soc":
        return (
            "the log does not end in, or run on with a known current from, a stretch that shows it"
        )
    return (
        "it needs current_a over a longer charge or discharge, and a profile or a nominal capacity"
    )


def _find_by_voltage(
    found: Findings, log: Log, pack: Pack, call: Call, method: Method, has_curves: bool
) -> int | None:
    """Run the methods that read a steady load. Returns where the session under way began."""
    has_slope = method == SLOPE or (not method and pack.has("voltage_slope"))
    start = 0 if log.current_a.size and log.voltage_v.size else None
    if has_slope and (len(log) <= SLOPE_SAMPLES or not has_curves):
        found.run(SLOPE, call, voltage_slope.estimate, log, pack, call)
    if has_curves and SLOPE not in found.answers:
        start = _match_curves(found, log, pack, call)
        refusal = found.refusals.get(CURVE)
        if refusal and refusal.reason in VETOES:
            # The simpler methods would read the same suspect voltage, and not notice.
            return start
        if has_slope and SLOPE not in found.refusals:
            found.run(SLOPE, call, voltage_slope.estimate, log, pack, call)
    if method == INITIAL or (not method and len(log) > 2 and pack.has("initial_voltage")):
        found.run(INITIAL, call, initial_voltage.estimate, log, pack, call, bool(method))
    return start


def _match_curves(found: Findings, log: Log, pack: Pack, call: Call) -> int | None:
    sessions = find_sessions(log, pack)
    result = survey(log, sessions, [methods.CURVE_MATCH], pack, call)
    if CURVE in result.answers and (soh := _soh(result, CURVE, pack)):
        found.answers[CURVE] = StateAnswer(soc_after_match(result, soh, log, pack), soh)
    else:
        found.refusals[CURVE] = result.refusals.get(CURVE) or DeclinedError(
            "telemetry", "holds no charge or discharge; send a stretch over which current_a flows"
        )
    if not (log.current_a.size and log.voltage_v.size):
        return None
    last_gap = len(log) - 1 - int(log.gap_before[::-1].argmax())
    return max(sessions[-1].start - sessions[-1].from_rest if sessions else len(log) - 1, last_gap)


def _soh(result: Survey, name: Method, pack: Pack) -> Interval | None:
    capacity_ah = result.answers[name].capacity_ah if name in result.answers else None
    nominal_ah = pack.nominal_capacity_ah
    return capacity_ah.scaled(1 / nominal_ah) if capacity_ah and nominal_ah else None


def _find_by_counting(found: Findings, log: Log, pack: Pack, call: Call, method: Method) -> None:
    """Run the methods that need no profile."""
    counting = [
        known
        for known in methods.applicable(log, pack)
        if known.name == REPORTED or (not method and known.name != CURVE)
    ]
    if not counting:
        return
    result = Survey([], {}, {})
    if pack.nominal_capacity_ah and len(log) > 2:
        result = survey(log, find_sessions(log, pack), counting, pack, call)
    if soh := _soh(result, common.METHOD_FULL_CYCLE, pack):
        found.answers[common.METHOD_FULL_CYCLE] = StateAnswer(None, soh)
    if log.soc.size:
        soh = _soh(result, REPORTED, pack)
        found.run(REPORTED, call, lambda: StateAnswer(last_soc(log, pack, call), soh))
        if soh:
            found.answers.setdefault(REPORTED, StateAnswer(None, soh))
        elif REPORTED in result.refusals:
            found.refusals.setdefault(REPORTED, result.refusals[REPORTED])
