"""The services, called through the generated stubs. No client repairs a log on its way."""

from collections.abc import Collection
from typing import TypeVar

import grpc
import numpy as np
import pandas as pd

from benchmarks.accuracy.tally import estimate_in
from cellgauge.v1.assessment_service_pb2_grpc import AssessmentServiceStub
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest
from cellgauge.v1.capacity_service_pb2_grpc import CapacityServiceStub
from cellgauge.v1.common_pb2 import Estimate
from cellgauge.v1.diagnosis_service_pb2_grpc import DiagnosisServiceStub
from cellgauge.v1.fade_service_pb2_grpc import FadeServiceStub
from cellgauge.v1.lifetime_service_pb2_grpc import LifetimeServiceStub
from cellgauge.v1.profile_pb2 import Battery, Profile
from cellgauge.v1.state_service_pb2_grpc import StateServiceStub
from cellgauge.v1.telemetry_pb2 import CellVoltage, Telemetry
from cellgauge.v1.thermal_service_pb2_grpc import ThermalServiceStub

Request = TypeVar("Request")
Response = TypeVar("Response")

TIMEOUT_S = 120
SENT_COLUMNS = (
    "time_s",
    "current_a",
    "voltage_v",
    "temperature_c",
    "soc",
    "cell_voltage_min_v",
    "cell_voltage_max_v",
)
CELL_COLUMNS = r"^cell_\d"


class Gateway:
    def __init__(self, address: str, channel: grpc.Channel) -> None:
        self.address = address
        self.assessment = AssessmentServiceStub(channel)
        self.capacity = CapacityServiceStub(channel)
        self.diagnosis = DiagnosisServiceStub(channel)
        self.fade = FadeServiceStub(channel)
        self.lifetime = LifetimeServiceStub(channel)
        self.state = StateServiceStub(channel)
        self.thermal = ThermalServiceStub(channel)

    def capacity_ah(self, battery: Battery, log: Telemetry) -> Estimate | None:
        """The default method's estimate, unless it is declined."""
        request = EstimateCapacityRequest(battery=battery, telemetry=log)
        return estimate_in(ask(self.capacity.EstimateCapacity, request), "capacity_ah")


def call(
    rpc: "grpc.UnaryUnaryMultiCallable[Request, Response]",
    request: Request,
    timeout_s: float = TIMEOUT_S,
) -> Response:
    return rpc(request, timeout=timeout_s)


def ask(
    rpc: "grpc.UnaryUnaryMultiCallable[Request, Response]",
    request: Request,
    timeout_s: float = TIMEOUT_S,
) -> Response | None:
    """Like `call`, but None where the service declines for want of usable data."""
    try:
        return call(rpc, request, timeout_s)
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
            return None
        raise


def with_profile(battery: Battery, profile: Profile) -> Battery:
    profiled = Battery(profile=profile)
    profiled.MergeFrom(battery)
    return profiled


def telemetry(
    rows: pd.DataFrame, *, without: Collection[str] = (), is_dated: bool = False
) -> Telemetry:
    """The rows with every fault left in. The clock starts at zero, unless the log `is_dated`."""
    log = Telemetry()
    for name in SENT_COLUMNS:
        if name in rows and name not in without:
            values = rows[name].to_numpy(np.float64)
            if name == "time_s" and not is_dated:
                values = values - values[0]
            getattr(log, name).extend(values.tolist())
    for name in rows.filter(regex=CELL_COLUMNS).columns:
        log.cell_voltages.append(CellVoltage(voltage_v=rows[name].tolist()))
    return log
