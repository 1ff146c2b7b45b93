"""One battery's answers from several services, as one result."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from cellgauge import long_logs
from cellgauge.errors import CellgaugeError
from cellgauge.histories import AGES_FROM_LOG, history_of_log, latest_soh
from cellgauge.plans import Plan, Sender
from cellgauge.samples import Samples
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.capacity_service_pb2 import (
    EstimateCapacityRequest,
    EstimateCapacityResponse,
    Session,
)
from cellgauge.v1.common_pb2 import Estimate, Method
from cellgauge.v1.diagnosis_service_pb2 import (
    DiagnoseCellsRequest,
    DiagnoseElectrodesRequest,
    DiagnoseElectrodesResponse,
)
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_NOMINAL, FadeHistory
from cellgauge.v1.fade_service_pb2 import FitFadeRequest, FitFadeResponse
from cellgauge.v1.finding_pb2 import Finding
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest, PredictLifetimeResponse
from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.state_service_pb2 import EstimateStateRequest, EstimateStateResponse

QUANTITIES = ("soc", "soh", "capacity_ah", "resistance_ohm", "energy_wh", "energy_soh")
SERVICES = ("capacity", "state", "fade", "lifetime")
# Assumed: a log that starts below this SOH did not start on the battery's first day.
NEW_SOH = 0.95
# Assumed: how far a history's last SOH may lie outside the log's interval. One that may be a share
# of the first capacity gets the second, since new batteries exceed their rating.
HISTORY_SLACK, OTHER_BASIS_SLACK = 0.02, 0.05
RECENT_SESSIONS = 4  # Assumed: the electrodes are read from the deepest of so many.
# The statuses of a service that is down or not deployed.
ABSENT = ("UNAVAILABLE", "UNIMPLEMENTED")
NO_ANSWER = (*ABSENT, "FAILED_PRECONDITION")


@dataclass
class Assessment:
    """A battery at the end of its log. What the log cannot tell is None, and a warning says why."""

    soc: Estimate | None = None
    soh: Estimate | None = None
    capacity_ah: Estimate | None = None
    resistance_ohm: Estimate | None = None
    energy_wh: Estimate | None = None
    energy_soh: Estimate | None = None
    methods: dict[str, Method.ValueType] = field(default_factory=dict)
    """The method behind each of the estimates above, by its name."""
    sessions: list[Session] = field(default_factory=list)
    warnings: list[codes.Warning] = field(default_factory=list)
    """The reader's repairs, and then every service's warnings, each once."""
    state: EstimateStateResponse | None = None
    capacity: EstimateCapacityResponse | None = None
    history: FadeHistory | None = None
    """The history that was given, else the log's own if the battery aged visibly within it."""
    fade: FitFadeResponse | None = None
    lifetime: PredictLifetimeResponse | None = None
    errors: dict[str, CellgaugeError] = field(default_factory=dict)
    """Why a service gave no answer, by its name."""
    times_s: dict[str, float] = field(default_factory=dict)
    """The time on the log's clock for which each estimate but the SOC holds, by its name."""
    findings: list[Finding] = field(default_factory=list)
    """The odd cells, the most serious first."""
    electrodes: DiagnoseElectrodesResponse | None = None
    """Set if the profile knows the electrodes, and the log has a slow curve that shows them."""

    @property
    def is_rating_in_doubt(self) -> bool:
        """Whether the health is so implausible that the rating behind it may be wrong."""
        rating = "battery.nominal_" + ("capacity_ah" if self.soh is not None else "energy_wh")
        return any(
            warning.code == codes.WARNING_CODE_RATING_IN_DOUBT and warning.field == rating
            for response in (self, self.capacity, self.state)
            for warning in (response.warnings if response is not None else ())
        )

    def __repr__(self) -> str:
        known = [
            f"{name}={found.value:.4g} [{found.lower:.4g}, {found.upper:.4g}]"
            for name in QUANTITIES
            if (found := getattr(self, name)) is not None
        ]
        known += [
            f"{field.name}={left.value:.0f} [{left.lower:.0f}, {left.upper:.0f}]"
            for field, left in (self.lifetime.ListFields() if self.lifetime else ())
            if field.name.startswith("remaining_") and isinstance(left, Estimate)
        ]
        counts = f"sessions: {len(self.sessions)}, warnings: {len(self.warnings)}"
        return f"<Assessment {', '.join(known) or 'with no estimate'}; {counts}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, under the contract's names. What is unknown is left out."""
        known = {
            name: getattr(self, name) for name in (*QUANTITIES, *SERVICES, "history", "electrodes")
        }
        document = {name: to_dict(value) for name, value in known.items() if value is not None}
        for name in ("sessions", "findings"):
            document.get("capacity", {}).pop(name, None)
        return document | {
            "methods": {name: Method.Name(method) for name, method in self.methods.items()},
            "times_s": self.times_s,
            "sessions": [to_dict(session) for session in self.sessions],
            "findings": [to_dict(finding) for finding in self.findings],
            "warnings": [to_dict(warning) for warning in self.warnings],
            "errors": {name: error.to_dict() for name, error in self.errors.items()},
        }


def to_dict(message: Message) -> dict[str, Any]:
    """Any message as plain data for JSON, under the contract's names, with its zeros kept."""
    return MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )


def assess(
    sender: Sender, log: Samples, repairs: list[codes.Warning], life: PredictLifetimeRequest
) -> Plan[Assessment]:
    """`life` holds the battery, and whatever the caller said of its past and its future."""
    result, battery = Assessment(warnings=repairs), life.battery
    capacity = long_logs.send_whole(sender, log, EstimateCapacityRequest(battery=battery))
    state = long_logs.send_end(sender, log, EstimateStateRequest(battery=battery))
    result.capacity = yield from _ask(result, "capacity", capacity)
    result.state = yield from _ask(result, "state", state)
    if result.capacity is None and result.state is None:
        raise _most_telling(list(result.errors.values()))
    _gather(result, battery)
    yield from _diagnose(sender, result, log, battery)
    yield from _assess_life(sender, result, life)
    _gather_warnings(result)
    return result


def _diagnose(sender: Sender, result: Assessment, log: Samples, battery: Battery) -> Plan[None]:
    """Most logs and profiles allow neither diagnosis, so a refusal is no news."""
    if result.capacity is not None:
        result.findings = list(result.capacity.findings)
    elif log.cells:
        with suppress(CellgaugeError):
            cells = yield from long_logs.send_end(
                sender, log, DiagnoseCellsRequest(battery=battery)
            )
            result.findings = list(cells.findings)
    if result.sessions and (battery.profile_name or "electrodes" in battery.profile):
        deepest = max(result.sessions[-RECENT_SESSIONS:], key=lambda session: session.moved_ah)
        time_s = log.columns["time_s"]
        rows = np.flatnonzero((time_s >= deepest.start_time_s) & (time_s <= deepest.end_time_s))
        curve = replace(log, cells=[]).take(rows)
        request = DiagnoseElectrodesRequest(battery=battery)
        with suppress(CellgaugeError):
            result.electrodes = yield from sender.send(request, curve)


def _assess_life(sender: Sender, result: Assessment, life: PredictLifetimeRequest) -> Plan[None]:
    is_derived = not life.HasField("history")
    if not is_derived:
        _check_history(result, life.history)
    elif result.is_rating_in_doubt:
        message = "No fade or life: they would rest on an SOH that may be the rating's fault."
        if history_of_log(result.sessions) or life.HasField("usage"):
            _warn(result, codes.WARNING_CODE_RESULT_UNAVAILABLE, message, "lifetime")
        return
    elif history := history_of_log(result.sessions):
        life.history.CopyFrom(history)
        if max(history.soh) < NEW_SOH:
            # The profile's lives are laid against ages from new, which this log does not have.
            life.battery.ClearField("profile_source")
        _warn(result, codes.WARNING_CODE_ASSUMPTION_MADE, AGES_FROM_LOG, "history")
    if life.HasField("history"):
        result.history = life.history
        fit = FitFadeRequest(histories=[life.history])
        result.fade = yield from _ask(result, "fade", sender.send(fit), is_derived)
    elif life.HasField("usage") and result.soh is not None:
        life.current_soh = result.soh.value
        message = "The life forecast starts from the SOH's best value, and leaves out its interval."
        _warn(result, codes.WARNING_CODE_INTERVAL_INCOMPLETE, message, "current_soh")
    else:
        return
    result.lifetime = yield from _ask(result, "lifetime", sender.send(life), is_derived)


def _check_history(result: Assessment, history: FadeHistory) -> None:
    soh, latest = result.soh, latest_soh(history)
    if soh is None or latest is None:
        return
    slack = HISTORY_SLACK if history.soh_basis == SOH_BASIS_NOMINAL else OTHER_BASIS_SLACK
    if not soh.lower - slack <= latest <= soh.upper + slack:
        message = (
            f"The history ends at an SOH of {latest * 100:.0f} %, but the log gives "
            f"{soh.value * 100:.0f} %. Fade and life follow the history; check that it is this "
            "battery's and up to date, and that the rating is right."
        )
        _warn(result, codes.WARNING_CODE_HISTORY_DISAGREES, message, "history")


def _warn(result: Assessment, code: codes.WarningCode.ValueType, text: str, field: str) -> None:
    result.warnings.append(codes.Warning(code=code, message=text, field=field, count=1))


def _ask(result: Assessment, service: str, plan: Plan[Any], is_derived: bool = False) -> Plan[Any]:
    """A service's response, or None where the others may still be able to answer.

    `is_derived` says that the request was made from earlier answers, so no fault is the caller's.
    """
    try:
        return (yield from plan)
    except CellgaugeError as error:
        is_excused = is_derived or error.reason == "MISSING_FIELD"
        if error.code not in NO_ANSWER and not (is_excused and error.code == "INVALID_ARGUMENT"):
            raise
        result.errors[service] = error
    return None


def _most_telling(errors: list[CellgaugeError]) -> CellgaugeError:
    # A service that is down might have answered, so the log is not to blame.
    return max(errors, key=lambda error: error.code in ABSENT)


def _gather(result: Assessment, battery: Battery) -> None:
    if (capacity := result.capacity) is not None:
        result.sessions = list(capacity.sessions)
        for name in QUANTITIES[1:]:
            if capacity.HasField(name):  # type: ignore[arg-type]
                _set(result, name, getattr(capacity, name), _capacity_method(capacity, name))
                _set_time(result, name, capacity)
    if (state := result.state) is not None:
        if state.HasField("soc"):
            _set(result, "soc", state.soc, _state_method(state, "soc"))
        if result.soh is None and state.HasField("soh"):
            _health_from_state(result, state, battery)


def _set(result: Assessment, name: str, estimate: Estimate, method: Method.ValueType) -> None:
    setattr(result, name, estimate)
    result.methods[name] = method


def _set_time(result: Assessment, name: str, response: Any) -> None:
    when = "resistance_time_s" if name == "resistance_ohm" else "health_time_s"
    if response.HasField(when):
        result.times_s[name] = getattr(response, when)


def _capacity_method(response: EstimateCapacityResponse, name: str) -> Method.ValueType:
    if name != "resistance_ohm":
        return response.method
    parts = [part for part in response.method_estimates if part.HasField("resistance_ohm")]
    same = [part for part in parts if part.resistance_ohm.value == response.resistance_ohm.value]
    return _one_method(same or parts, response.method)


def _state_method(response: EstimateStateResponse, name: Any) -> Method.ValueType:
    parts = [part for part in response.method_estimates if part.HasField(name)]
    return _one_method(parts, response.method)


def _one_method(parts: list[Any], otherwise: Method.ValueType) -> Method.ValueType:
    if len(parts) > 1:
        return Method.METHOD_COMBINED
    return parts[0].method if parts else otherwise


def _nominal_ah(battery: Battery, state: EstimateStateResponse) -> float | None:
    for default in state.applied_defaults:
        if default.field == "battery.nominal_capacity_ah":
            return float(default.value)
    return battery.nominal_capacity_ah or None


def _health_from_state(result: Assessment, state: EstimateStateResponse, battery: Battery) -> None:
    soh, method = state.soh, _state_method(state, "soh")
    _set(result, "soh", soh, method)
    _set_time(result, "soh", state)
    if result.capacity_ah is None and (nominal_ah := _nominal_ah(battery, state)):
        value, lower, upper = (nominal_ah * x for x in (soh.value, soh.lower, soh.upper))
        _set(result, "capacity_ah", Estimate(value=value, lower=lower, upper=upper), method)
        _set_time(result, "capacity_ah", state)


def _gather_warnings(result: Assessment) -> None:
    seen: dict[object, codes.Warning] = {}
    for response in (getattr(result, service) for service in SERVICES):
        for warning in response.warnings if response is not None else ():
            is_unavailable = warning.code == codes.WARNING_CODE_RESULT_UNAVAILABLE
            if is_unavailable and warning.field in result.methods:
                continue  # The other service could tell it.
            # One word of a repair is enough, and so is one reason why a result is missing.
            is_alike = warning.code <= codes.WARNING_CODE_RESULT_UNAVAILABLE
            seen.setdefault((warning.code, warning.field, is_alike or warning.message), warning)
    result.warnings += seen.values()
    for service, error in result.errors.items():
        if any(error.message in warning.message for warning in result.warnings):
            continue  # Another service has given the same cause.
        message = f"No answer from the {service} service: {error}"
        _warn(result, codes.WARNING_CODE_RESULT_UNAVAILABLE, message, error.field)
