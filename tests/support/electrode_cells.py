"""A simulated cell made of two half-cell curves, which can lose lithium and active material."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from cellgauge_services.models.electrodes.materials import NEGATIVES, POSITIVES
from tests.support.stack import call_rpc

NOMINAL_AH = 3.0
STOICHIOMETRY = np.linspace(0, 1, 2001)


@dataclass(frozen=True)
class ElectrodeCell:
    negative: str = "graphite"
    positive: str = "nmc"
    losses: tuple = (0.0, 0.0, 0.0)
    """Of lithium, of the negative electrode and of the positive one."""
    resistance_ohm: float = 0.03

    def half_cells_v(self):
        forms = NEGATIVES[self.negative][0], POSITIVES[self.positive][-1]
        return [form.voltage_v(STOICHIOMETRY) for form in forms]

    def rest_curve(self):
        """The charge from empty, and the voltage at rest, between the cell's limits."""
        amounts = np.array([1.04, 1.25, 1.12]) * NOMINAL_AH * (1 - np.array(self.losses))
        lithium, negative, positive = amounts
        held = np.linspace(max(lithium - positive, 0), min(lithium, negative), 3000)
        negative_v, positive_v = self.half_cells_v()
        volts = np.interp((lithium - held) / positive, STOICHIOMETRY, positive_v)
        volts -= np.interp(held / negative, STOICHIOMETRY, negative_v)
        low, high = (2.8, 3.55) if self.positive == "lfp" else (3.0, 4.19)
        inside = (volts >= low) & (volts <= high)
        return held[inside] - held[inside][0], volts[inside]

    @property
    def capacity_ah(self):
        return self.rest_curve()[0][-1]

    def run(self, start=0.0, end=1.0, c_rate=0.05, samples=300):
        """`Telemetry` columns of a constant current from one SOC to another."""
        charge_ah, rest_v = self.rest_curve()
        at_ah = np.linspace(start, end, samples) * charge_ah[-1]
        current_a = np.full(samples, np.sign(end - start) * c_rate * NOMINAL_AH)
        noise_v = np.random.default_rng(0).normal(0, 0.0005, samples)
        loaded_v = np.interp(at_ah, charge_ah, rest_v) + current_a * self.resistance_ohm
        return {
            "time_s": (at_ah - at_ah[0]) / current_a * 3600,
            "current_a": current_a,
            "voltage_v": loaded_v + noise_v,
        }


def new_cell_battery(channel, cell=None):
    """A `Battery`, as a dict, whose profile knows one slow charge of the new cell."""
    cell = cell or ElectrodeCell()
    request = CalibrateCapacityRequest(
        battery={"nominal_capacity_ah": NOMINAL_AH},
        cells=[{"cycles": [{"telemetry": cell.run(), "capacity_ah": cell.capacity_ah}]}],
    )
    return {"profile": call_rpc(channel, request).profile}
