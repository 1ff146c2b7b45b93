"""The state service's RPCs."""

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import state_service_pb2 as messages
from cellgauge_services.calibration.reference_cycles import read_references
from cellgauge_services.calibration.sections import describe_cells, fit_sections
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import state as estimation
from cellgauge_services.estimation import warm_up as warming
from cellgauge_services.estimation.attempts import wrong_method
from cellgauge_services.methods import circuit
from cellgauge_services.methods.answer import StateAnswer
from cellgauge_services.methods.curve_match import calibration as curve_calibration
from cellgauge_services.methods.initial_voltage import calibration as initial_voltage_calibration
from cellgauge_services.methods.voltage_slope import calibration as voltage_slope_calibration
from cellgauge_services.methods.voltage_slope import estimation as voltage_slope
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.batch import batch_handler
from cellgauge_services.runtime.service import Service
from cellgauge_services.signals.intake import read_log


def estimate_state(
    request: messages.EstimateStateRequest, profiles: ProfileStore, call: Call
) -> messages.EstimateStateResponse:
    method = request.method
    if method and method not in estimation.NEEDS:
        raise wrong_method(list(estimation.NEEDS))
    pack = profiles.pack(request.battery, call.notes)
    log = read_log(request.telemetry, pack, call, needs=estimation.NEEDS.get(method, ()))
    found = estimation.find(log, pack, call, method, request.resume_token)
    answer = estimation.conclude(found, method, call.notes)
    response = messages.EstimateStateResponse()
    _write(answer, response)
    if answer.age_cycles:
        answer.age_cycles.write(response.age_cycles)
    if answer.resume_token:
        response.resume_token = answer.resume_token
    if len(found.answers) == 1:
        (response.method,) = found.answers
    else:
        response.method = common.METHOD_COMBINED
        for name, part in found.answers.items():
            _write(part, response.method_estimates.add(method=name))
    return response


def _write(
    answer: StateAnswer, message: messages.EstimateStateResponse | messages.StateMethodEstimate
) -> None:
    if answer.soc:
        answer.soc.write(message.soc)
    if answer.soh:
        answer.soh.write(message.soh)


def calibrate_state(
    request: messages.CalibrateStateRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateStateResponse:
    pack = profiles.pack(request.battery, call.notes)
    references = read_references(request.cells, pack, call)
    response = messages.CalibrateStateResponse()
    pack.start_profile(response.profile)
    inputs, report = (references, response.profile, call), response.held_out_errors.extend
    describe_cells(*inputs)
    fits = {
        "curves": lambda: report(curve_calibration.calibrate(*inputs)),
        "voltage_slope": lambda: report(voltage_slope_calibration.calibrate(*inputs)),
        "initial_voltage": lambda: report(initial_voltage_calibration.calibrate(*inputs)),
    }
    fit_sections(fits, call)
    return response


def warm_up() -> None:
    warming.warm_up(circuit.warm_up, voltage_slope.warm_up)


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["StateService"],
    {
        "EstimateState": estimate_state,
        "BatchEstimateState": batch_handler(estimate_state, messages.BatchEstimateStateResponse),
        "CalibrateState": calibrate_state,
        "CalibrateCircuit": circuit.calibrate_circuit,
    },
    long_running=frozenset({"BatchEstimateState", "CalibrateState", "CalibrateCircuit"}),
    warm_up=warm_up,
)
