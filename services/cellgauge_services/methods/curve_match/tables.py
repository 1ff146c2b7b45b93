"""The tables that a match reads: for the references as they ran, or moved to other conditions."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats
from cellgauge_services.methods.curve_match.landmarks import Templates, templates_of
from cellgauge_services.methods.curve_match.regression import Singles
from cellgauge_services.methods.curve_match.transfer import Curves, Setting, Transfer

LEVELS = 768


class Tables(NamedTuple):
    """As in `Library`."""

    levels: Floats
    reached: Singles
    curves: Singles
    labels: Floats
    templates: Templates
    level_range: tuple[float, float]


def tables_of(references: Curves, log_ohms: Floats) -> Tables:
    curves, length, start_soc, end_soc, soh = references
    # Levels lie densest where the curves are flat, since a millivolt means most there.
    even = np.linspace(curves.min(), max(curves.max(), curves.min() + 0.01), LEVELS // 4)
    levels = np.unique(np.r_[even, np.quantile(curves, np.linspace(0, 1, LEVELS))].round(6))
    steps = np.linspace(0, 1, curves.shape[1])
    reached = np.array([np.interp(levels, row + steps * 1e-6, steps) for row in curves])
    return Tables(
        levels=levels,
        reached=np.ascontiguousarray(reached.T * length, np.float32),
        curves=np.ascontiguousarray(curves, np.float32),
        labels=np.array([soh, log_ohms, length, start_soc, (end_soc - start_soc) / length]),
        templates=templates_of(curves, length, soh),
        level_range=(float(levels[0]), float(levels[-1])),
    )


class Station(NamedTuple):
    """The references, moved to one setting."""

    setting: Setting
    tables: Tables
    gains: Floats
    """As `Transfer.moved` gives them."""
    reach_v: float


class Stations:
    """The references at each of a few settings. Each is worked out when it is first needed."""

    def __init__(self, transfer: Transfer, middle_c: float | None, log_ohms: Floats) -> None:
        self.middle_c = middle_c
        """The temperature that settings count from; None if temperature is not learnt."""
        self.unknown_temperature_v = float(
            transfer.drops_v(transfer.c_rate, transfer.warmer_k)[1].std()
        )
        """The standard deviation of what the references' temperatures did to their voltage."""
        self._transfer, self._log_ohms = transfer, log_ohms
        self._settings = transfer.stations()
        self._drops_v = transfer.drops_v(*np.array(self._settings).T)
        self._built: dict[Setting, Station] = {}

    def nearest(self, c_rate: float, temperature_c: float | None) -> tuple[Station, Setting, float]:
        """The station for these conditions; the conditions, kept within the references' own; and
        how much higher a curve lies there than at the station."""
        low, high = self._settings[0], self._settings[-1]
        middle_c = self.middle_c
        warmer_k = 0.0 if temperature_c is None or middle_c is None else temperature_c - middle_c
        within = Setting(
            min(max(c_rate, low.c_rate), high.c_rate),
            min(max(warmer_k, low.warmer_k), high.warmer_k),
        )
        gaps_v = self._transfer.drops_v(*np.array([within]).T) - self._drops_v
        index = int(np.hypot(*gaps_v).argmin())
        station = self._station(self._settings[index])
        plain_v = self._transfer.drop_v * (within.c_rate - station.setting.c_rate)
        return station, within, math.fsum(station.gains * gaps_v[:, index]) - plain_v

    def _station(self, setting: Setting) -> Station:
        # Two threads may both build one, and the results are the same.
        if setting not in self._built:
            curves, gains = self._transfer.moved(setting)
            tables = tables_of(curves, self._log_ohms)
            self._built[setting] = Station(setting, tables, gains, self._transfer.reach_v(setting))
        return self._built[setting]
