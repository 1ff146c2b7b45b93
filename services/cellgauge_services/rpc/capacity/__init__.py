"""The capacity service's RPCs."""

from functools import partial

from cellgauge.v1 import capacity_service_pb2 as messages
from cellgauge.v1 import common_pb2 as common
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import InvalidInputError
from cellgauge_services.estimation import capacity, policy
from cellgauge_services.estimation.warm_up import warm_up
from cellgauge_services.methods import incremental_capacity
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.incremental_capacity.analysis import analyze
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc import reference_cells
from cellgauge_services.rpc.capacity import response as responses
from cellgauge_services.rpc.capacity.fleet import calibrate_fleet
from cellgauge_services.runtime.batch import BatchHandler
from cellgauge_services.runtime.service import Service
from cellgauge_services.signals.intake import read_log


def estimate_capacity(
    request: messages.EstimateCapacityRequest, profiles: ProfileStore, call: Call
) -> messages.EstimateCapacityResponse:
    method = _requested(request)
    pack = profiles.pack(request.battery, call.notes)
    log = read_log(request.telemetry, pack, call, needs=method.needs if method else ())
    result = capacity.estimate(Evidence(log, pack, call, method is not None), method)
    response = messages.EstimateCapacityResponse()
    responses.write_capacity(result, log, pack, response)
    capacity.warn_of_results(result, log.time_s.item(-1), call.notes)
    return response


def _requested(request: messages.EstimateCapacityRequest) -> LogMethod | None:
    method = policy.named(request.method, capacity.METHODS)
    if not request.indicator:
        return method
    if method and method.code != common.METHOD_CHARGE_INDICATOR:
        raise InvalidInputError(
            "indicator", "goes with METHOD_CHARGE_INDICATOR; leave method unset"
        )
    return incremental_capacity.reading_only(request.indicator)


def analyze_charge(
    request: messages.AnalyzeChargeRequest, profiles: ProfileStore, call: Call
) -> messages.AnalyzeChargeResponse:
    pack = profiles.pack(request.battery, call.notes)
    span = request.span_fraction if request.HasField("span_fraction") else None
    found = analyze(read_log(request.telemetry, pack, call), pack, span, call.notes)
    response = messages.AnalyzeChargeResponse(
        voltage_v=found.curve.voltage_v.tolist(),
        incremental_capacity_ah_per_v=found.curve.ic_ah_per_v.tolist(),
        detailed_voltage_v=found.detailed_v.tolist(),
        detailed_incremental_capacity_ah_per_v=found.detailed_ah_per_v.tolist(),
        method=common.METHOD_CHARGE_INDICATOR,
    )
    for height, centre_v, width_v in found.peaks.tolist():
        response.fitted_peaks.add(voltage_v=centre_v, amplitude_ah_per_v=height, width_v=width_v)
    for indicator, value in found.indicators.items():
        response.indicators.add(indicator=indicator, value=value)
    return response


def calibrate_capacity(
    request: messages.CalibrateCapacityRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateCapacityResponse:
    response = messages.CalibrateCapacityResponse()
    reports = reference_cells.calibrate("capacity", request, response.profile, profiles, call)
    responses.write_reports(reports, response)
    return response


SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["CapacityService"],
    {
        "EstimateCapacity": estimate_capacity,
        "BatchEstimateCapacity": BatchHandler(
            estimate_capacity, messages.BatchEstimateCapacityResponse
        ),
        "AnalyzeCharge": analyze_charge,
        "CalibrateCapacity": calibrate_capacity,
        "CalibrateFleet": calibrate_fleet,
    },
    long_running=frozenset({"BatchEstimateCapacity", "CalibrateCapacity", "CalibrateFleet"}),
    warm_up=partial(warm_up, capacity.METHODS),
)
