import numpy as np
import pytest

from cellgauge.v1.capacity_service_pb2 import AnalyzeChargeRequest, EstimateCapacityRequest
from cellgauge.v1.capacity_service_pb2_grpc import CapacityServiceStub
from cellgauge.v1.common_pb2 import METHOD_IC_PEAK
from tests.support.charges import charge, true_curve, with_cv


def test_analyze_charge_returns_the_curves_the_peaks_and_every_indicator(channel):
    request = AnalyzeChargeRequest(
        battery={"profile_name": "nmc-54ah"}, telemetry=with_cv(charge(true_curve()))
    )
    response = CapacityServiceStub(channel).AnalyzeCharge(request)
    assert max(response.detailed_incremental_capacity_ah_per_v) == pytest.approx(162, rel=0.02)
    assert max(response.incremental_capacity_ah_per_v) == pytest.approx(159, rel=0.01)
    assert (len(response.fitted_peaks), len(response.indicators)) == (6, 9)


def test_the_papers_module_test_finds_the_weakest_cell(channel):
    cell = charge(true_curve(), power_w=48, start=0.27)
    steepness = np.where(np.arange(12) == 4, 1.1, 1.0)
    voltages_v = 3.72 + np.outer(steepness, cell["voltage_v"] - 3.72)
    request = EstimateCapacityRequest(
        battery={"profile_name": "nmc-54ah", "series_cell_count": 12, "nominal_capacity_ah": 108},
        telemetry={
            "time_s": cell["time_s"],
            "current_a": 2 * cell["current_a"],
            "voltage_v": voltages_v.sum(axis=0),
            "cell_voltages": [{"voltage_v": row} for row in voltages_v.round(3)],
        },
        method=METHOD_IC_PEAK,
    )
    response = CapacityServiceStub(channel).EstimateCapacity(request)
    assert response.weakest_cell_id == "5"
    assert response.cells[0].capacity_ah.value == pytest.approx(2 * 57.02, rel=0.01)
