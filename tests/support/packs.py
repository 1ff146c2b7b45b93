"""A simulated vehicle's pack over weeks, with every cell's voltage as a monitor reads it."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.signal import lfilter

from tests.support.electrode_cells import ElectrodeCell
from tests.support.vans import DAY_S, FIRST_DAY_S

NOMINAL_AH, STEP_S, OHM, MODULE = 100.0, 30.0, 0.001, 12
SPREADS = {"capacity": 0.015, "charge": 0.007, "resistance": 0.06, "leak": 0.001 / 30}
"""Standard deviations between sound cells. The leak is in SOC a day."""


@cache
def rest_curve(positive):
    charge_ah, volts = ElectrodeCell(positive=positive).rest_curve()
    return charge_ah / charge_ah[-1], volts


@dataclass
class SimulatedPack:
    """Each fault is a size by cell position. `leaks` are in SOC a day, from `leak_days`' first."""

    seed: int = 0
    count: int = 48
    days: int = 20
    positive: str = "nmc"
    spread: float = 1.0
    """Multiplies `SPREADS`."""
    busbar: float = 0.4
    """Of a cell's resistance, within the sense wires of each module's last cell."""
    low_capacity: dict = field(default_factory=dict)
    low_charge: dict = field(default_factory=dict)
    high_resistance: dict = field(default_factory=dict)
    leaks: dict = field(default_factory=dict)
    leak_days: tuple = (8, np.inf)

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        time_s, c_rate, soc = self._use(random)
        days = (time_s - FIRST_DAY_S) / DAY_S

        def trait(name, faults):
            values = self.spread * SPREADS[name] * random.standard_normal(self.count)
            for cell, size in faults.items():
                values[cell] = size
            return values[:, None]

        leaking = np.isin(np.arange(self.count), list(self.leaks))[:, None]
        leaked = np.where(leaking, days.clip(*self.leak_days) - self.leak_days[0], days)
        socs = 0.97 - (0.97 - soc) / (1 - trait("capacity", self.low_capacity))
        socs -= trait("charge", self.low_charge) + trait("leak", self.leaks) * leaked
        self.lags = (np.median(socs, axis=0) - socs)[:, days > days[-1] - 0.2].mean(axis=1)
        """How far each cell's SOC lies below the median cell's, at the end."""
        place = np.arange(self.count)[:, None]
        # Modules differ in temperature, and the weather changes.
        ohm = OHM * (1 + trait("resistance", self.high_resistance)) * (1 + 0.2 * np.sin(days / 5))
        ohm *= 1 + 0.04 * random.standard_normal(self.count)[place // MODULE]
        ohm += OHM * self.busbar * ((place % MODULE == MODULE - 1) & (place < self.count - 1))
        # A monitor reads the cells one after another, and all of them after the current.
        late = 0.1 + 0.2 * place / self.count
        read_rate = (1 - late) * c_rate + late * np.roll(c_rate, -1)
        slow_rate = lfilter([0.25], [1, -0.75], c_rate)
        volts = np.interp(socs, *rest_curve(self.positive))
        volts += ohm * NOMINAL_AH * (0.7 * read_rate + 0.3 * slow_rate)
        volts += random.normal(0, 0.0015, (self.count, 1)) + random.normal(0, 0.0007, volts.shape)
        self.cells_v = volts.round(3)
        self.columns = {
            "time_s": time_s,
            "current_a": (NOMINAL_AH * c_rate).round(1),
            "voltage_v": volts.sum(axis=0).round(1),
            "soc": (soc + 0.02 * np.sin(days)).clip(0, 1).round(2),
        }

    def _use(self, random):
        """Each day a drive of random depth, and a charge. Nothing is logged while parked."""
        times, rates, soc = [], [], 0.97
        for day in range(self.days):
            drive = random.normal(-0.35, 0.35, 600).clip(-1.5, 0.5)
            depth = np.cumsum(-drive) * STEP_S / 3600
            drive = drive[: np.argmax(depth > random.uniform(0.2, soc - 0.15))]
            soc += drive.sum() * STEP_S / 3600
            rate, goal = random.choice([0.3, 0.8]), random.choice([0.85, 0.97])
            charge = np.full(max(int((goal - soc) * 3600 / STEP_S / rate), 0), rate)
            soc += charge.sum() * STEP_S / 3600
            for hour, part in ((7, drive), (18, charge)):
                rates.append(np.r_[np.zeros(4), part, np.zeros(4)])
                times.append(day * DAY_S + 3600 * hour + STEP_S * np.arange(len(rates[-1])))
        c_rate = np.concatenate(rates)
        return FIRST_DAY_S + np.concatenate(times), c_rate, 0.97 + np.cumsum(c_rate) * STEP_S / 3600

    def telemetry(self, each_cell=True, without=()):
        columns = {name: values for name, values in self.columns.items() if name not in without}
        if each_cell:
            return columns | {"cell_voltages": [{"voltage_v": cell_v} for cell_v in self.cells_v]}
        lowest_v, highest_v = self.cells_v.min(axis=0), self.cells_v.max(axis=0)
        return columns | {"cell_voltage_min_v": lowest_v, "cell_voltage_max_v": highest_v}
