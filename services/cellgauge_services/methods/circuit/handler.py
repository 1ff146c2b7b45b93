"""`CalibrateCircuit`, and the warm-up of the circuit's kernels."""

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.state_service_pb2 import CalibrateCircuitRequest, CalibrateCircuitResponse
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError
from cellgauge_services.methods.circuit import runs as calibration_runs
from cellgauge_services.methods.circuit.estimation import state_of_charge
from cellgauge_services.methods.circuit.filter import ELEMENTS
from cellgauge_services.methods.circuit.model import Circuit
from cellgauge_services.methods.circuit.resume import Track, is_sound
from cellgauge_services.profiles.store import ProfileStore


def calibrate_circuit(
    request: CalibrateCircuitRequest, profiles: ProfileStore, call: Call
) -> CalibrateCircuitResponse:
    from cellgauge_services.methods.circuit.calibration import calibrate  # imports SciPy

    pack = profiles.pack(request.battery, call.notes)
    response = CalibrateCircuitResponse()
    pack.start_profile(response.profile)
    runs, capacity_ah, has_temperature = calibration_runs.read(request.runs, pack, call)
    try:
        errors = calibrate(runs, capacity_ah, has_temperature, response.profile, call)
    except (InvalidProfileError, np.linalg.LinAlgError, RuntimeError):
        raise DeclinedError(
            "runs",
            "fit no circuit; send longer runs, whose voltage rises with their true soc",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        ) from None
    if errors.size:
        response.held_out_errors.add(
            method=common.METHOD_CIRCUIT_FILTER,
            quantity="soc",
            mean_absolute_error=errors.mean(),
            max_absolute_error=errors.max(),
            case_count=errors.size,
            holdout=common.HOLDOUT_RUNS,
        )
    return response


def warm_up() -> None:
    """Run every kernel once."""
    settings = np.array([*calibration_runs.TIME_CONSTANTS_S, 20, 30, 0.01, 0.1, -1, 1, 0, 1])
    tables = np.zeros((2, 2, ELEMENTS + 1))
    circuit = Circuit(1.0, np.array([3.0, 4.0]), tables, settings, None, (0, 1), 1.0, b"")
    track = Track()
    track.advance(circuit, np.array([[0.0, 0.0, 3.5, 25.0]]))
    is_sound(track)
    state_of_charge(track, circuit)
    calibration_runs.element_drives(np.zeros(2), np.zeros(2))
