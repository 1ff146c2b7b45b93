"""Moves reference curves to another current and temperature, as far as their own spread teaches.

If the references ran under different conditions, a plain match would pick those that ran like the
window, whatever their age. So every reference is first moved to the window's conditions. The drop's
law gives the move's first guess. What is left at each point of the curve is regressed on health and
conditions together, under a ridge: where the two cannot be told apart, the first guess stands.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.methods.curve_match.drop import DropLaw, cold_factor

AGE_BANDS = 3
STATIONS = {1: 5, 2: 3}  # The values of each condition that are kept, by how many conditions vary.
RIDGE_V = 0.001  # Chosen on simulated cells: conditions that move the voltage less teach little.
AGE_SCALE = 0.3  # Assumed: over this much SOH, a condition's effect may change by its own size.


class Curves(NamedTuple):
    """References as arrays, with a row or an entry for each. Units are those of `window`."""

    level_v: Floats
    length: Floats
    start_soc: Floats
    end_soc: Floats
    soh: Floats


class Setting(NamedTuple):
    """A current, and a temperature in kelvin above the references' middle one."""

    c_rate: float
    warmer_k: float


@dataclass(frozen=True)
class Transfer:
    curves: Curves
    cells: Ints
    c_rate: Floats
    warmer_k: Floats
    """Zero throughout if the temperature is not learnt."""
    law: DropLaw
    drop_v: float
    aged_drop_v: Floats
    """Each reference's drop at 1C."""
    held_v: float
    """The voltage at which a charger holds the curves; infinite for discharges."""

    def effects(self) -> Floats:
        """What each of `_causes` (row) adds to each point, the log length and the two SOCs."""
        level_v, length, start_soc, end_soc, soh = self.curves
        left_v = level_v - self._first_guess(self.c_rate, self.warmer_k)
        shown = np.column_stack([left_v, np.log(length / soh), start_soc, end_soc])
        ages = np.vander(soh - soh.mean(), 3)
        causes = self._causes(self.c_rate, self.warmer_k)
        causes = causes - ages @ np.linalg.lstsq(ages, causes)[0]
        ridge = len(soh) * RIDGE_V**2 * np.eye(causes.shape[1])
        return np.asarray(np.linalg.solve(causes.T @ causes + ridge, causes.T @ shown), np.float64)

    def moved(self, setting: Setting) -> tuple[Curves, Floats]:
        """The references at `setting`, and the volts at mid-curve for each volt of `drops_v`."""
        own = self.c_rate, self.warmer_k
        target = np.full_like(own[0], setting.c_rate), np.full_like(own[0], setting.warmer_k)
        effects = self.effects()
        change = (self._causes(*target) - self._causes(*own)) @ effects
        level_v, length, start_soc, end_soc, soh = self.curves
        level_v = level_v + self._first_guess(*target) - self._first_guess(*own) + change[:, :-3]
        # A curve that no longer rises is as near the one above it as the one below.
        above = np.maximum.accumulate(level_v, axis=1)
        below = np.minimum.accumulate(level_v[:, ::-1], axis=1)[:, ::-1]
        stretch, start, end = change[:, -3:].clip(-0.5, 0.5).T
        curves = Curves(
            (above + below) / 2, length * np.exp(stretch), start_soc + start, end_soc + end, soh
        )
        quarter = level_v.shape[1] // 4
        return curves, 1 + effects[:2, quarter : 3 * quarter].mean(axis=1)

    def drops_v(self, c_rate: Floats, warmer_k: Floats) -> Floats:
        """For a cell of typical age: the drop due to the current, and what temperature adds."""
        drop_v = self.drop_v * self.law.linear_rate(c_rate)
        return np.array([drop_v, drop_v * (cold_factor(warmer_k) - 1)])

    def stations(self) -> list[Setting]:
        """The few settings that curves are moved to, so that their tables can be kept."""
        count = STATIONS[max(1, int(np.ptp(self.c_rate) > 0) + int(np.ptp(self.warmer_k) > 0))]
        rates = np.unique(np.geomspace(self.c_rate.min(), self.c_rate.max(), count).round(6))
        kelvins = np.unique(np.linspace(self.warmer_k.min(), self.warmer_k.max(), count))
        return [Setting(rate, kelvin) for rate in rates.tolist() for kelvin in kelvins.tolist()]

    def reach_v(self, setting: Setting) -> float:
        """How far references had to move before two cells of each age stood at `setting`.

        Held-out errors miss this part: no reference shows an age at conditions that it never met.
        """
        gaps = self.drops_v(self.c_rate, self.warmer_k) - self.drops_v(*np.array([setting]).T)
        distance = np.hypot(*gaps)
        reaches = []
        for band in np.array_split(np.argsort(self.curves.soh), AGE_BANDS):
            cells = self.cells[band]
            nearest = sorted(distance[band][cells == cell].min() for cell in np.unique(cells))
            reaches.append(nearest[:2][-1])
        return float(np.mean(reaches))

    def _first_guess(self, c_rate: Floats, warmer_k: Floats) -> Floats:
        """The drop that is left in each level, once the plain resistance's has been taken off."""
        held = np.maximum((self.held_v - self.curves.level_v) / self.drop_v, 0.0)
        rate = np.minimum(c_rate[:, None], held)
        scale_v = self.aged_drop_v * cold_factor(warmer_k)
        return scale_v[:, None] * self.law.linear_rate(rate) - self.drop_v * rate

    def _causes(self, c_rate: Floats, warmer_k: Floats) -> Floats:
        """Each reference's two drops away from the mean conditions, and their change with age."""
        usual_v = self.drops_v(self.c_rate, self.warmer_k).mean(axis=1, keepdims=True)
        drops_v = (self.drops_v(c_rate, warmer_k) - usual_v) * self.aged_drop_v / self.drop_v
        age = (self.curves.soh - self.curves.soh.mean()) / AGE_SCALE
        return np.vstack([drops_v, drops_v * age]).T
