"""Everything that a client can do, written once for `Client` and `AsyncClient`."""

import os
import time
from collections.abc import Iterable
from typing import Any, ClassVar, cast

from google.protobuf.message import Message

from cellgauge import assessment
from cellgauge.batches import send_batches
from cellgauge.columns import TelemetryLike, to_telemetry
from cellgauge.connection import Connection, Token
from cellgauge.errors import CellgaugeError, invalid
from cellgauge.inputs import Cells, Choice, choose, to_cells, to_requests
from cellgauge.plans import Operation, Plan, Sender, checked_timeout
from cellgauge.v1 import capacity_service_pb2 as capacity
from cellgauge.v1 import profile_service_pb2 as profiles
from cellgauge.v1 import state_service_pb2 as state
from cellgauge.v1.common_pb2 import Method
from cellgauge.v1.indicator_model_pb2 import Indicator
from cellgauge.v1.profile_pb2 import Battery, Profile

REQUEST_TIMEOUT_S = 60.0
CALIBRATION_TIMEOUT_S = 600.0


class Operations:
    _is_async: ClassVar[bool] = False

    def __init__(
        self,
        address: str | None = None,
        *,
        tls: bool | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        token: Token | None = None,
        timeout_s: float | None = None,
        retries: int = 4,
    ) -> None:
        """Nothing is sent until the first call.

        Args:
            address: `HOST:PORT` or `https://HOST:PORT`. Default: `$CELLGAUGE_SERVER`, else
                `127.0.0.1:8080`.
            tls: Default: on with `https://` or a `ca_file`.
            ca_file: The PEM certificates to trust. Default: `$CELLGAUGE_CA_FILE`, else gRPC's.
            token: A bearer token, or a function that gives one for each request. Default:
                `$CELLGAUGE_TOKEN`.
            timeout_s: The time allowed for each request with its retries. Default: 60, and 600
                for a calibration. A method's own `timeout_s` covers all that the method sends.
            retries: How often to try again when the server is unavailable or overloaded.
        """
        if retries < 0:
            raise invalid("retries", "must be zero or more")
        self._connection = Connection.to(address, tls, ca_file, token)
        self._timeout_s = None if timeout_s is None else checked_timeout(timeout_s)
        self._retries = retries

    def _sender(self, timeout_s: float | None, usual_s: float = REQUEST_TIMEOUT_S) -> Sender:
        if timeout_s is None:
            return Sender(self._retries, self._timeout_s or usual_s)
        timeout_s = checked_timeout(timeout_s)
        return Sender(self._retries, timeout_s, time.monotonic() + timeout_s)

    def _send(self, request: Message, timeout_s: float | None) -> Plan[Any]:
        is_calibration = request.DESCRIPTOR.name.startswith("Calibrate")
        usual_s = CALIBRATION_TIMEOUT_S if is_calibration else REQUEST_TIMEOUT_S
        return self._sender(timeout_s, usual_s).send(request)

    @Operation
    def call(self, request: Message, *, timeout_s: float | None = None) -> Plan[Any]:
        """Send any request message of `cellgauge.v1` to the RPC that takes it."""
        return self._send(request, timeout_s)

    @Operation
    def assess(
        self,
        telemetry: TelemetryLike,
        battery: Battery | None = None,
        *,
        timeout_s: float | None = None,
    ) -> Plan[assessment.Assessment]:
        """All that the services can tell from a log of any length.

        Raises only if the input is wrong, or if no service can answer.
        """
        return assessment.assess(
            self._sender(timeout_s), to_telemetry(telemetry), battery or Battery()
        )

    @Operation
    def estimate_state(
        self,
        telemetry: TelemetryLike,
        battery: Battery | None = None,
        *,
        method: Choice = None,
        resume_token: bytes = b"",
        timeout_s: float | None = None,
    ) -> Plan[state.EstimateStateResponse]:
        """SOC and SOH at the last sample."""
        request = state.EstimateStateRequest(
            battery=battery,
            telemetry=to_telemetry(telemetry),
            method=choose(Method, method, "method"),
            resume_token=resume_token,
        )
        return self._send(request, timeout_s)

    @Operation
    def batch_estimate_state(
        self,
        logs: Iterable[TelemetryLike | state.EstimateStateRequest],
        battery: Battery | None = None,
        *,
        method: Choice = None,
        timeout_s: float | None = None,
    ) -> Plan[list[state.EstimateStateResponse | CellgaugeError]]:
        """A response or an exception for each of any number of logs, in order."""
        return send_batches(
            self._sender(timeout_s),
            to_requests(logs, state.EstimateStateRequest, method=choose(Method, method, "method")),
            lambda items: state.BatchEstimateStateRequest(requests=items, battery=battery),
        )

    @Operation
    def calibrate_state(
        self, cells: Cells, battery: Battery, *, timeout_s: float | None = None
    ) -> Plan[state.CalibrateStateResponse]:
        """Fit the state methods to reference cells, each a series of cycles."""
        request = state.CalibrateStateRequest(battery=battery, cells=to_cells(cells))
        return self._send(request, timeout_s)

    @Operation
    def calibrate_circuit(
        self, runs: Iterable[TelemetryLike], battery: Battery, *, timeout_s: float | None = None
    ) -> Plan[state.CalibrateCircuitResponse]:
        """Fit an equivalent circuit to logs whose `soc` is the true one."""
        request = state.CalibrateCircuitRequest(battery=battery, runs=map(to_telemetry, runs))
        return self._send(request, timeout_s)

    @Operation
    def estimate_capacity(
        self,
        telemetry: TelemetryLike,
        battery: Battery | None = None,
        *,
        method: Choice = None,
        indicator: Choice = None,
        timeout_s: float | None = None,
    ) -> Plan[capacity.EstimateCapacityResponse]:
        """Capacity, energy and resistance from one session or a long raw log."""
        request = capacity.EstimateCapacityRequest(
            battery=battery,
            telemetry=to_telemetry(telemetry),
            method=choose(Method, method, "method"),
            indicator=choose(Indicator, indicator, "indicator"),
        )
        return self._send(request, timeout_s)

    @Operation
    def batch_estimate_capacity(
        self,
        logs: Iterable[TelemetryLike | capacity.EstimateCapacityRequest],
        battery: Battery | None = None,
        *,
        method: Choice = None,
        indicator: Choice = None,
        timeout_s: float | None = None,
    ) -> Plan[list[capacity.EstimateCapacityResponse | CellgaugeError]]:
        """A response or an exception for each of any number of logs, in order."""
        requests = to_requests(
            logs,
            capacity.EstimateCapacityRequest,
            method=choose(Method, method, "method"),
            indicator=choose(Indicator, indicator, "indicator"),
        )
        return send_batches(
            self._sender(timeout_s),
            requests,
            lambda items: capacity.BatchEstimateCapacityRequest(requests=items, battery=battery),
        )

    @Operation
    def analyze_charge(
        self,
        telemetry: TelemetryLike,
        battery: Battery | None = None,
        *,
        span_fraction: float | None = None,
        timeout_s: float | None = None,
    ) -> Plan[capacity.AnalyzeChargeResponse]:
        """A charge's incremental-capacity curve, its peaks and every indicator."""
        request = capacity.AnalyzeChargeRequest(
            battery=battery, telemetry=to_telemetry(telemetry), span_fraction=span_fraction
        )
        return self._send(request, timeout_s)

    @Operation
    def calibrate_capacity(
        self, cells: Cells, battery: Battery, *, timeout_s: float | None = None
    ) -> Plan[capacity.CalibrateCapacityResponse]:
        """Fit the capacity methods to reference cells, each a series of cycles."""
        request = capacity.CalibrateCapacityRequest(battery=battery, cells=to_cells(cells))
        return self._send(request, timeout_s)

    @Operation
    def list_profiles(
        self, *, timeout_s: float | None = None
    ) -> Plan[profiles.ListProfilesResponse]:
        """The profiles that a `Battery` may name."""
        return self._send(profiles.ListProfilesRequest(), timeout_s)

    @Operation
    def get_profile(self, name: str, *, timeout_s: float | None = None) -> Plan[Profile]:
        """One of the server's profiles, whole."""
        response = yield from self._send(profiles.GetProfileRequest(name=name), timeout_s)
        return cast(Profile, response.profile)
