"""What `include_all_details` adds: the other services' responses on the same log and history."""

from collections.abc import Callable
from typing import Any

from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1.fade_history_pb2 import FadeHistory
from cellgauge.v1.fade_service_pb2 import FitFadeRequest
from cellgauge_services.assessment.battery import Assessment
from cellgauge_services.assessment.record.update import LogResults
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.estimation.capacity import Capacity, warn_of_results
from cellgauge_services.estimation.state import State
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.rpc.diagnosis import electrode_response
from cellgauge_services.rpc.fade import fade_response
from cellgauge_services.rpc.state import write_state
from cellgauge_services.runtime.status import to_status

Response = messages.AssessBatteryResponse

RECENT_SESSIONS = 4  # The electrodes are read from the deepest of so many.


def add_details(
    request: messages.AssessBatteryRequest,
    assessment: Assessment,
    pack: Pack,
    response: Response,
    call: Call,
) -> None:
    latest, outlook = assessment.latest, assessment.outlook
    outcomes: dict[str, object] = {}
    if isinstance(latest, LogResults):
        outcomes = {"capacity_details": latest.capacity, "state_details": latest.state}
        _add_log_details(latest, assessment.log_notes, response)
    elif latest:
        outcomes = {"capacity_details": latest, "state_details": latest}
    if "history" in request or outlook.shows_fade:
        history: FadeHistory = request.history if "history" in request else response.history
        fit = FitFadeRequest(histories=[history])
        outcomes["fade_details"] = _add(
            response.fade_details, call, fade_response, fit, Pack(), call
        )
    if "history" in request or "usage" in request:
        outcomes["lifetime_details"] = outlook.life
    if "lifetime_details" in response:
        outlook.life_notes.write(response.lifetime_details)
    for field, outcome in outcomes.items():
        if isinstance(outcome, DeclinedError):
            response.declined_details.add(field=field, error=to_status(outcome))


def _add_log_details(latest: LogResults, log_notes: Notes, response: Response) -> None:
    given = latest.evidence
    if isinstance(latest.capacity, Capacity):
        notes = Notes()
        notes.adopt(log_notes)
        given.pack.echo_assumed(notes)
        warn_of_results(latest.capacity, given.log.time_s.item(-1), notes)
        notes.write(response.capacity_details)
    if isinstance(latest.state, State):
        details = response.state_details
        write_state(latest.state, given.pack, details)
        given.pack.echo_assumed(latest.state_notes)
        latest.state_notes.write(details)
        # The state is read from the last sessions alone, and the log has one health.
        if "soh" in (whole := response.capacity_details):
            details.soh.CopyFrom(whole.soh)
            details.bms_check.MergeFrom(whole.bms_check)
            details.health_time_s = whole.health_time_s
    # Most logs cannot show the electrodes, so a refusal is not told.
    if given.pack.has("electrodes") and given.sessions and given.log.voltage_v.size:
        deepest = max(given.sessions[-RECENT_SESSIONS:], key=lambda session: session.moved_ah)
        curve = Evidence(given.log.rows(deepest.start, deepest.stop), given.pack, given.call, True)
        _add(response.electrode_details, given.call, electrode_response, curve)


def _add(details: Any, call: Call, respond: Callable[..., Any], *arguments: Any) -> object:
    """Fill in `details` with another handler's response and its warnings, or give its refusal."""
    notes = Notes()
    outcome = call.run_apart(notes, call.attempt, respond, *arguments)
    if not isinstance(outcome, DeclinedError):
        details.CopyFrom(outcome)
        notes.write(details)
    return outcome
