"""Calls to the state and capacity services, with simulated cells."""

import grpc
import pytest

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest, EstimateCapacityRequest
from cellgauge.v1.state_service_pb2 import CalibrateStateRequest, EstimateStateRequest
from tests.support.cells import NOMINAL_AH, reference_cells
from tests.support.stack import call_rpc

RATED = {"nominal_capacity_ah": NOMINAL_AH}


def calibrated_battery(channel):
    """The simulated cell type, with the state and capacity sections of its profile."""
    cells = reference_cells()
    profile = call_rpc(channel, CalibrateStateRequest(battery=RATED, cells=cells)).profile
    request = CalibrateCapacityRequest(battery={"profile": profile}, cells=cells)
    return {"profile": call_rpc(channel, request).profile}


def capacity(channel, battery, telemetry, **fields):
    return call_rpc(
        channel, EstimateCapacityRequest(battery=battery, telemetry=telemetry, **fields)
    )


def state(channel, battery, telemetry, **fields):
    return call_rpc(channel, EstimateStateRequest(battery=battery, telemetry=telemetry, **fields))


def refusal(code, call, *arguments, **fields):
    """The message of a call that must fail with this status."""
    with pytest.raises(grpc.RpcError) as failure:
        call(*arguments, **fields)
    assert failure.value.code() == code, failure.value.details()
    return failure.value.details()


def declined(call, *arguments, **fields):
    return refusal(grpc.StatusCode.FAILED_PRECONDITION, call, *arguments, **fields)


def refused(call, *arguments, **fields):
    return refusal(grpc.StatusCode.INVALID_ARGUMENT, call, *arguments, **fields)


def warned(response):
    """The response's warning codes, without their prefix."""
    return {codes.WarningCode.Name(w.code).removeprefix("WARNING_CODE_") for w in response.warnings}


def width(estimate):
    return estimate.upper - estimate.lower


def between(cell, low, high, soc=False):
    """The cell's rows whose true SOC lies in a range."""
    columns = cell.columns(soc=True)
    rows = (columns["soc"] >= low) & (columns["soc"] <= high)
    columns["soc"] = columns["soc"].round(2)
    return {name: values[rows] for name, values in columns.items() if soc or name != "soc"}
