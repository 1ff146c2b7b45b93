"""A simulated 2 Ah cell that ages, for tests that must not depend on measured data."""

from dataclasses import dataclass

import numpy as np

NOMINAL_AH = 2.0
FULL_V, EMPTY_V = 4.2, 3.0
RC_TIME_S = 90.0

# Three Gaussian peaks of dQ/dV on a floor that thins out towards empty.
_VOLTS = np.linspace(2.7, 4.3, 801)
_PEAKS = ((3.52, 0.05, 0.9), (3.72, 0.055, 2.6), (4.02, 0.06, 0.9))
_DENSITY = 0.04 + 0.7 / (1 + np.exp(-(_VOLTS - 3.45) / 0.04))
_DENSITY = _DENSITY + sum(a * np.exp(-(((_VOLTS - v) / w) ** 2)) for v, w, a in _PEAKS)
_LEVELS = np.cumsum(_DENSITY)
_EMPTY, _FULL = np.interp([3.1, 4.197], _VOLTS, _LEVELS)
_SOC = (_LEVELS - _EMPTY) / (_FULL - _EMPTY)


def open_circuit_v(soc):
    return float(np.interp(soc, _SOC, _VOLTS))


@dataclass
class SimulatedCell:
    """Each step method logs its rows and returns the cell, so steps can be chained."""

    soh: float = 1.0
    soc: float = 0.0
    resistance_factor: float = 1.0
    step_s: float = 30.0
    noise_v: float = 0.0002
    seed: int = 0

    def __post_init__(self):
        self.rows = []
        self.time_s = 0.0
        self.polarisation_v = 0.0
        self.random = np.random.default_rng(self.seed)

    @property
    def capacity_ah(self):
        return self.soh * NOMINAL_AH

    @property
    def resistance_ohm(self):
        return 0.03 * self.resistance_factor * (1 + 1.5 * (1 - self.soh))

    def _after(self, current_a, step_s):
        """SOC, polarisation and voltage after one step."""
        soc = self.soc + current_a * step_s / 3600 / self.capacity_ah
        settled = 0.5 * self.resistance_ohm * current_a
        lag = settled + (self.polarisation_v - settled) * np.exp(-step_s / RC_TIME_S)
        return soc, lag, open_circuit_v(soc) + current_a * self.resistance_ohm + lag

    def step(self, current_a, step_s=None):
        step_s = step_s or self.step_s
        self.time_s += step_s
        self.soc, self.polarisation_v, voltage = self._after(current_a, step_s)
        noise = self.random.normal(0, self.noise_v)
        self.rows.append((self.time_s, current_a, voltage + noise, self.soc))
        return self

    def rest(self, seconds=120):
        for _ in range(round(seconds / self.step_s)):
            self.step(0.0)
        return self

    def charge(self, c_rate=0.5, until_soc=np.inf, power_w=None):
        """Constant current or power, then constant voltage down to C/50."""
        current = c_rate * NOMINAL_AH
        while self.soc < until_soc:
            if power_w:
                current = power_w / self._after(current, self.step_s)[2]
            idle, loaded = (self._after(amperes, self.step_s)[2] for amperes in (0.0, current))
            allowed = current * min(1.0, (FULL_V - idle) / (loaded - idle))
            if allowed < NOMINAL_AH / 50:
                break
            self.step(allowed)
        return self

    def discharge(self, c_rate=1.0, until_soc=-np.inf):
        """Constant current. As on a tester, the last row is at the cut-off."""
        current = -c_rate * NOMINAL_AH
        while self.soc > until_soc:
            if self._after(current, self.step_s)[2] <= EMPTY_V:
                steps = np.linspace(self.step_s, 0.01, 50)
                volts = [self._after(current, step)[2] for step in steps]
                return self.step(current, np.interp(EMPTY_V, volts, steps))
            self.step(current)
        return self

    def cycle(self):
        return self.rest().charge().rest().discharge().rest()

    def columns(self, soc=False):
        """The rows so far as `Telemetry` columns; with `soc`, the true SOC too."""
        names = ["time_s", "current_a", "voltage_v"] + (["soc"] if soc else [])
        return dict(zip(names, np.array(self.rows).T.copy(), strict=False))


def reference_cells(count=4, cycles=12, labelled=True):
    """`ReferenceCell` messages as dicts: cells that differ a little, from new to 75 % health."""
    random = np.random.default_rng(7)
    cells = []
    for index, factor in enumerate(np.linspace(0.94, 1.06, count) if count > 1 else [1.0]):
        history = []
        for age, soh in enumerate(np.linspace(1.0, 0.75, cycles) + random.normal(0, 0.004, cycles)):
            cell = SimulatedCell(soh, resistance_factor=factor, seed=index * 1000 + age).cycle()
            cycle = {"telemetry": cell.columns(), "age_cycles": 50.0 * age}
            if labelled:
                cycle |= {"capacity_ah": cell.capacity_ah, "resistance_ohm": cell.resistance_ohm}
            history.append(cycle)
        cells.append({"id": f"cell{index}", "cycles": history})
    return cells
