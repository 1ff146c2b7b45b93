"""Holds current times voltage against the power and the energy counter."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns
from cellgauge_services.signals.cross_check.stretches import (
    LEAP,
    TOLERANCE,
    Stretch,
    compare,
    cut,
    differ,
    disputed,
    spread_factor,
)
from cellgauge_services.signals.log import Doubt
from cellgauge_services.signals.ranges import USUAL_CELL_V

HIGHEST_MEAN_V = 950.0
"""Assumed: a battery's mean voltage is lower, as chargers and inverters end at 1,000 V."""
LOWEST_V = 0.01  # A power over a lower voltage is no current.
NAMES = {"current_a": "current times voltage", "power_w": "the power", "energy_wh": "the counter"}


def check_current(
    columns: Columns, is_voltage_confirmed: bool, pack: Pack, notes: Notes, field: str
) -> list[Doubt]:
    """Repair the current or the voltage in place. Without a current, the power is checked."""
    time_s, voltage_v = columns["time_s"], columns["voltage_v"]
    if np.fmin.reduce(voltage_v) < LOWEST_V:
        return []
    name = "current_a" if "current_a" in columns else "power_w"
    if name == "power_w":
        columns["current_a"] = columns.pop("power_w") / voltage_v
    product_w = columns["current_a"] * voltage_v
    edges, others = cut(time_s, product_w), {}
    if "power_w" in columns:
        others["power_w"] = with_sign_of(product_w, columns["power_w"])
    if "energy_wh" in columns:
        others["energy_wh"] = columns["energy_wh"]
    totals = {n: compare(time_s, product_w, v, n == "energy_wh", edges) for n, v in others.items()}
    if not any(differ(found).any() for found in totals.values()):
        return []
    is_factor = np.logical_or.reduce([spread_factor(found) for found in totals.values()])
    differs = {other: differ(found) for other, found in totals.items()}
    is_disputed = np.logical_or.reduce([*differs.values()])
    check = _Check(columns, name, is_voltage_confirmed, pack, notes, field)
    own_wh = np.abs([found[0] for found in totals.values()]).max(axis=0)
    for at, stretch in disputed(columns, edges, is_disputed, is_factor, own_wh):
        rivals = [other for other in others if differs[other][at]]
        accounts = {other: found[:, at] for other, found in totals.items() if found[1, at]}
        rival, values = rivals[0], others[rivals[0]][stretch.rows]
        if rival == "energy_wh":
            values = _power_of(stretch.time_s, values)
        if stretch.is_factor and not np.isfinite(values).any():
            values = product_w[stretch.rows]
        check.settle(stretch, rival, values, accounts)
    return check.doubts


def with_sign_of(reference: Floats, power_w: Floats) -> Floats:
    """The power with the reference's sign. One of a single sign says nothing of the other way."""
    if np.nansum(reference * power_w) < 0:
        power_w = -power_w
    for sign in (1, -1):
        if not (sign * power_w < 0).any():
            return np.where(sign * reference < 0, np.nan, power_w)
    return power_w


def _power_of(time_s: Floats, energy_wh: Floats) -> Floats:
    """A counter's slope. A step against its trend is a reset, and is passed over."""
    known = np.flatnonzero(np.isfinite(energy_wh))
    known = known[np.diff(energy_wh[known], prepend=np.nan) != 0]
    steps_wh, middles_s = np.diff(energy_wh[known]), (time_s[known][1:] + time_s[known][:-1]) / 2
    if not len(steps_wh):
        return np.full(len(time_s), np.nan)
    kept = np.ones(len(steps_wh), np.bool_)
    if (steps_wh > 0).mean() > 0.9:
        kept = steps_wh > 0
    slopes_w = 3600 * steps_wh / np.diff(time_s[known])
    return np.asarray(np.interp(time_s, middles_s[kept], slopes_w[kept]))


def _third_vote(accounts: dict[str, Floats], ratio: float, slack: float) -> int:
    """1 if a third column agrees with current times voltage, 2 if with its rival, and else 0."""
    for own_wh, third_wh, slack_wh in accounts.values():
        if own_wh:
            third = third_wh / own_wh
            side, nearest = (2, ratio) if abs(third - ratio) < abs(third - 1) else (1, 1.0)
            allowed = TOLERANCE * abs(nearest) + slack + abs(slack_wh / own_wh)
            if abs(third - nearest) <= allowed < abs(ratio - 1):
                return side
    return 0


class _Check:
    """Settles one stretch after another."""

    def __init__(
        self, columns: Columns, name: str, is_confirmed: bool, pack: Pack, notes: Notes, field: str
    ) -> None:
        self._columns, self._name, self._is_voltage_confirmed = columns, name, is_confirmed
        self._pack, self._notes, self._field = pack, notes, field
        self.doubts: list[Doubt] = []

    def settle(
        self, stretch: Stretch, rival: str, rival_w: Floats, accounts: dict[str, Floats]
    ) -> None:
        """`rival` disputes current times voltage. `accounts` has each column's `compare`."""
        current_a, voltage_v = (self._columns[n][stretch.rows] for n in ("current_a", "voltage_v"))
        if not np.isfinite(rival_w / voltage_v).any():
            return
        own_wh, rival_wh, slack_wh = accounts.pop(rival).tolist()
        ratio = rival_wh / own_wh if own_wh else np.inf
        own_ah, rival_ah = stretch.total(current_a), stretch.total(rival_w / voltage_v)
        shape = stretch.by_shape(own_ah, rival_ah)
        if stretch.is_factor and shape != 2 and own_wh:
            # That the rival is uneven does not clear the current of a factor.
            shape, rival_w, rival_ah = 0, current_a * voltage_v * ratio, own_ah * ratio
        if not 1 / LEAP < ratio < LEAP and shape != 2:
            return  # It has another unit, or measures something else, such as the energy consumed.
        mean_v = float(np.nanmean(voltage_v))
        rated_ah = self._pack.nominal_capacity_ah or (self._pack.nominal_energy_wh or 0) / mean_v
        choice, is_sure = (shape, True) if shape else stretch.by_size(own_ah, rival_ah, rated_ah)
        # A rating in Ah bears out the current, and says nothing of the voltage.
        may_be_voltage = not (shape or self._is_current_at_fault(mean_v, ratio))
        is_rated = self._pack.nominal_capacity_ah and self._name == "current_a"
        if choice == 1 and is_sure and may_be_voltage and is_rated and not accounts:
            self._settle_energy(stretch, rival, ratio, own_ah * mean_v)
            return
        vote = _third_vote(accounts, ratio, abs(slack_wh / own_wh)) if own_wh else 0
        is_outvoted = vote == 2
        if vote == 1:
            choice, is_sure = 1, True
        if choice == 1 and is_sure and not is_outvoted:
            self._overrule(rival, self._name, stretch)
        elif choice == 2 or is_outvoted:
            is_current = shape == 2 or self._is_current_at_fault(mean_v, ratio)
            blames_voltage = choice == 1 and not is_current
            if blames_voltage:
                voltage_v *= ratio
            elif rival == "power_w" or shape == 2:
                current_a[:] = rival_w / voltage_v
            else:
                current_a *= ratio
            self._overrule("voltage_v" if blames_voltage else self._name, rival, stretch)
            other = ratio if blames_voltage else 1 / ratio
            is_energy_sure = is_sure or is_outvoted
            is_capacity_sure = is_energy_sure and (
                is_current or (is_sure and bool(self._pack.nominal_capacity_ah))
            )
            if not is_capacity_sure:
                self._doubt(stretch, rival, other, 1.0 if is_energy_sure else 1 / ratio)
        else:
            self._doubt(stretch, rival, ratio, ratio)

    def _settle_energy(self, stretch: Stretch, rival: str, ratio: float, own_wh: Floats) -> None:
        """The current is right, so either the voltage or `rival` is off by this ratio."""
        choice, is_sure = stretch.by_size(own_wh, own_wh * ratio, self._pack.nominal_energy_wh)
        if choice == 2:
            self._columns["voltage_v"][stretch.rows] *= ratio
            self._overrule("voltage_v", rival, stretch)
        elif is_sure:
            self._overrule(rival, self._name, stretch)
        if not is_sure:
            self._doubt(stretch, rival, 1.0, 1 / ratio if choice == 2 else ratio)

    def _is_current_at_fault(self, mean_v: float, ratio: float) -> bool:
        """Whether the voltage cannot be what is off by this ratio."""
        if self._is_voltage_confirmed:
            return True
        if series := self._pack.series_cell_count:
            return not USUAL_CELL_V[0] < mean_v * ratio / series < USUAL_CELL_V[1]
        return mean_v * ratio > HIGHEST_MEAN_V

    def _overrule(self, loser: str, winner: str, stretch: Stretch) -> None:
        message = f"{loser} contradicts {NAMES[winner]}, which the rest of the log bears out."
        field = f"{self._field}.{loser}"
        self._notes.warn(codes.WARNING_CODE_COLUMN_OVERRULED, field, message, len(stretch.time_s))

    def _doubt(self, stretch: Stretch, rival: str, capacity: float, energy: float) -> None:
        self.doubts.append(stretch.doubt(capacity, energy))
        message = (
            f"{NAMES[self._name].capitalize()} and {NAMES[rival]} differ, and nothing shows which "
            "column is at fault. The interval allows for each."
        )
        field = f"{self._field}.{rival}"
        self._notes.warn(codes.WARNING_CODE_COLUMNS_DISAGREE, field, message, len(stretch.time_s))
