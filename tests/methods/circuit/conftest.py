from collections import namedtuple

import numpy as np
import pytest

from cellgauge.v1.profile_pb2 import Battery
from cellgauge.v1.state_service_pb2 import CalibrateCircuitRequest
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import state
from cellgauge_services.methods import circuit
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.state import calibrate_circuit
from cellgauge_services.signals.intake import read_log
from tests.support.drives import FLAT, SLOPED, driving, simulate

PROFILES = ProfileStore()
Reply = namedtuple("Reply", "soc soh resume_token")


class Gauge:
    """A calibrated circuit, asked in process so that thousands of chunks stay quick."""

    def __init__(self, runs, nominal_capacity_ah=2.0):
        battery = {"nominal_capacity_ah": nominal_capacity_ah}
        self.call = Call()
        request = CalibrateCircuitRequest(battery=battery, runs=runs)
        self.calibration = calibrate_circuit(request, PROFILES, self.call)
        self.pack = self.battery()

    def battery(self, profile=None, **fields):
        battery = Battery(profile=profile or self.calibration.profile, **fields)
        return PROFILES.pack(battery, Call().notes)

    def ask(self, columns, token=b"", pack=None):
        self.call, pack = Call(), pack or self.pack
        log = read_log(Telemetry(**columns), pack, self.call)
        found = state.estimate(log, pack, self.call, circuit.METHOD, token)
        return Reply(found.soc, found.answers[circuit.METHOD].soh, found.resume_token)

    @property
    def codes(self):
        return {code for code, _ in self.call.notes.warnings}


def _gauge(curve, rooms_c):
    slow = simulate(np.full(1200, -0.1), step_s=60, curve=curve)
    drives = [simulate(driving(9000, seed=c), room_c=c, curve=curve) for c in rooms_c]
    return Gauge([slow, *drives])


@pytest.fixture(scope="session")
def calibrated():
    return Gauge


@pytest.fixture(scope="session")
def gauge():
    return _gauge(SLOPED, (10, 25))


@pytest.fixture(scope="session")
def flat_gauge():
    return _gauge(FLAT, (25,))


@pytest.fixture(scope="session")
def drive():
    return simulate(driving(3000, seed=99), soc=0.9, room_c=18)
