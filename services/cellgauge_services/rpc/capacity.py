"""The capacity service's RPCs."""

from cellgauge.v1 import capacity_service_pb2 as messages
from cellgauge_services.calibration.reference_cycles import read_references
from cellgauge_services.calibration.sections import describe_cells, fit_sections
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import capacity as estimation
from cellgauge_services.estimation import capacity_methods as methods
from cellgauge_services.estimation import warm_up as warming
from cellgauge_services.methods import incremental_capacity as indicators
from cellgauge_services.methods.curve_match import calibration as curve_calibration
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc import capacity_response as response
from cellgauge_services.runtime.batch import batch_handler
from cellgauge_services.runtime.service import Service
from cellgauge_services.signals.intake import read_log


def estimate_capacity(
    request: messages.EstimateCapacityRequest, profiles: ProfileStore, call: Call
) -> messages.EstimateCapacityResponse:
    indicator = request.indicator
    method = methods.requested(request.method, indicator)
    pack = profiles.pack(request.battery, call.notes)
    log = read_log(request.telemetry, pack, call, needs=methods.NEEDS.get(method, ()))
    result = estimation.estimate(log, pack, call, method, indicator)
    return response.write(result, log, pack, call.notes)


def calibrate_capacity(
    request: messages.CalibrateCapacityRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateCapacityResponse:
    pack = profiles.pack(request.battery, call.notes)
    references = read_references(request.cells, pack, call)
    result = messages.CalibrateCapacityResponse()
    profile, errors = result.profile, result.held_out_errors
    pack.start_profile(profile)
    describe_cells(references, profile, call)
    fits = {
        "curves": lambda: errors.extend(curve_calibration.calibrate(references, profile, call)),
        "charge_indicators": lambda: indicators.calibrate(references, result, call),
    }
    fit_sections(fits, call)
    return result


def warm_up() -> None:
    warming.warm_up(indicators.warm_up)


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["CapacityService"],
    {
        "EstimateCapacity": estimate_capacity,
        "BatchEstimateCapacity": batch_handler(
            estimate_capacity, messages.BatchEstimateCapacityResponse
        ),
        "AnalyzeCharge": indicators.analyze_charge,
        "CalibrateCapacity": calibrate_capacity,
    },
    long_running=frozenset({"BatchEstimateCapacity", "CalibrateCapacity"}),
    warm_up=warm_up,
)
