"""Cuts a log into stretches, and compares two accounts of the energy that moved in each."""

import math
from collections.abc import Iterator

import numpy as np

from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.compiled import kernel
from cellgauge_services.signals.charge import ORDINARY_STEP_S
from cellgauge_services.signals.columns import Columns
from cellgauge_services.signals.log import Doubt

STEADY_S = 600.0  # A flow that keeps its sign for so long is a stretch of its own.
LONGEST_STEP_S = 7200.0  # A longer step ends a stretch.
HOLE_STEPS = 5.0  # A step this many times the one before it is a hole in the log.
TOLERANCE = 0.02
"""Assumed: two sound accounts differ by less, beyond sampling. Every interval allows for more."""
LEAP = 30.0  # Assumed: a counter that moves this many times the flow has been reset or replaced.
MOST_RESETS = 0.1  # Assumed: a column that falls back in more of its steps is no counter.
SMALLEST_SHARE = 0.05  # Of the largest stretch's energy. A smaller one bears on no estimate.
SMALLEST_SPAN = 0.02  # Unless it moves the SOC this far.
FEWEST_STRETCHES, SHARP_SLACK = 2, 0.03
"""Assumed: so many stretches, each sampled to within this share, can show a factor."""
MOST_DISPUTES = 10_000  # Twice the sessions that a method reads; the latest are judged.
RATED_SPAN = 0.1  # The SOC that a stretch must move to be held against a rating.
MISFIT_RATIO, SMALLEST_MISFIT = 2.0, 0.006
"""Assumed: the SOC rules an account out if it strays from it by this many times what it does from
the other, and by this much, which is twice its rounding error."""
POSSIBLE_SHARES, USUAL_SHARES = (0.3, 1.5), (0.7, 1.15)
"""Assumed: of its rating, what a battery can hold, and what one in use mostly does."""


@kernel
def cut(time_s: Floats, flow: Floats) -> Ints:
    """Each stretch's first row, and lastly the number of rows.

    A charge, a steady discharge or a rest is a stretch, and so is whatever lies between two.
    """
    edges = np.zeros(len(time_s) + 2, np.int64)
    count, start, sign = 1, 0, 0.0
    for row in range(len(time_s) + 1):
        is_cut = row == len(time_s) or (
            row > 0 and not 0 < time_s[row] - time_s[row - 1] <= LONGEST_STEP_S
        )
        now = sign if row == len(time_s) or math.isnan(flow[row]) else np.sign(flow[row])
        if row and (is_cut or now != sign):
            is_steady = time_s[row - 1] - time_s[start] >= STEADY_S
            if is_steady and start > edges[count - 1]:
                edges[count] = start
                count += 1
            if is_steady or is_cut:
                edges[count] = row
                count += 1
            start = row
        sign = now
    return edges[:count]


@kernel
def compare(
    time_s: Floats, power_w: Floats, other: Floats, is_counter: bool, edges: Ints
) -> Floats:
    """For each stretch, in Wh: the energy by `power_w`, that by `other`, and their slack.

    `other` is a power, or a counter. That is read from one change to the next, so that neither its
    resolution nor a standstill matters. Its energy is 0 where it shows nothing.
    """
    totals = np.zeros((3, len(edges) - 1))
    for stretch in range(len(edges) - 1):
        own = theirs = variance = pending = gross = first = 0.0
        last = reading = -1
        changes = resets = 0
        has_stood, has_leapt, hours = False, False, np.inf
        for row in range(edges[stretch], edges[stretch + 1]):
            if math.isnan(power_w[row]) or (math.isnan(other[row]) and not is_counter):
                continue
            before, hours = hours, (time_s[row] - time_s[last]) / 3600 if last >= 0 else np.inf
            if hours > max(HOLE_STEPS * before, ORDINARY_STEP_S / 3600):
                reading, has_stood = -1, False  # What flowed in a hole is not known.
            elif last >= 0:
                step = (power_w[row] + power_w[last]) / 2 * hours
                pending, gross = pending + step, gross + abs(step)
                variance += ((power_w[row] - power_w[last]) * hours) ** 2
                if not is_counter:
                    own, theirs = own + step, theirs + (other[row] + other[last]) / 2 * hours
            last = row
            if not is_counter or math.isnan(other[row]):
                continue
            change = other[row] - other[reading] if reading >= 0 else np.nan
            if change == 0:
                has_stood = True
                continue
            # One leap after another is no reset, but a flow that reads far too little.
            had_leapt, has_leapt = has_leapt, abs(change) > LEAP * gross > 0
            if (change < 0 < pending and pending == gross) or (has_leapt and not had_leapt):
                resets += 1
            elif reading >= 0:
                # Its first change may hold energy from before the stretch.
                first = abs(change) if has_stood and not changes else first
                own, theirs, changes = own + pending, theirs + change, changes + 1
            reading, pending, gross = row, 0.0, 0.0
        totals[0, stretch], totals[2, stretch] = own, math.sqrt(variance) + first
        totals[1, stretch] = theirs if resets <= 1 + MOST_RESETS * changes else 0.0
    return totals


def differ(totals: Floats) -> Bools:
    """The stretches in which the other account shows something, and it is not the first's."""
    own, other, slack = totals
    found: Bools = (other != 0) & (np.abs(other - own) > TOLERANCE * np.abs(own) + slack)
    return found


def spread_factor(totals: Floats) -> Bools:
    """The stretches that share in a factor by which most sharply sampled ones differ.

    Those that are too short or too noisy to show it are given that factor, in place.
    """
    own, other, slack = totals
    is_sharp = (own * other > 0) & (slack <= SHARP_SLACK * np.abs(own))
    if is_sharp.sum() < FEWEST_STRETCHES:
        return np.zeros(len(own), np.bool_)
    sharp = np.flatnonzero(is_sharp)
    sharp = sharp[np.argsort(other[sharp] / own[sharp])]
    weights = np.cumsum(np.abs(own[sharp]))
    middle = sharp[np.searchsorted(weights, weights[-1] / 2)]
    factor, differs = other[middle] / own[middle], differ(totals)
    is_shared: Bools = (own != 0) & (differs | ~is_sharp) & differs[middle]
    is_hidden = is_shared & ~(differs & is_sharp)
    is_hidden &= ~((own * other > 0) & ((other - factor * own) * (factor - 1) * own > 0))
    other[is_hidden], slack[is_shared] = factor * own[is_hidden], 0.0
    return is_shared


class Stretch:
    """Some rows of a log, and what their SOC says of an account."""

    def __init__(self, columns: Columns, rows: slice, is_factor: bool = False) -> None:
        """`is_factor`: most of the log shows a factor between the accounts."""
        self.is_factor = is_factor
        self.rows, self.time_s = rows, columns["time_s"][rows]
        soc = columns["soc"][rows] if "soc" in columns else np.full(len(self.time_s), np.nan)
        self._known = np.isfinite(soc)
        self._soc = soc[self._known]
        self.span = float(self._soc[-1] - self._soc[0]) if len(self._soc) else 0.0

    def matters(self, own_wh: float, largest_wh: float) -> bool:
        return abs(self.span) >= SMALLEST_SPAN or abs(own_wh) >= SMALLEST_SHARE * largest_wh > 0

    def total(self, flow: Floats) -> Floats:
        """The running Ah of a current, or Wh of a power."""
        known = np.isfinite(flow)
        flow = np.interp(self.time_s, self.time_s[known], flow[known])
        return np.append(0.0, np.cumsum(np.diff(self.time_s) * (flow[1:] + flow[:-1]) / 7200))

    def by_shape(self, first: Floats, second: Floats) -> int:
        """Which of two running totals the SOC follows: 1, 2, or 0 if that cannot be told.

        A column that is stuck or clipped has another shape than the SOC. One that is off by a
        factor has not.
        """
        if abs(self.span) < SMALLEST_SPAN:
            return 0
        misfits = [self._misfit(total[self._known]) for total in (first, second)]
        is_clear = max(misfits) > max(MISFIT_RATIO * min(misfits), SMALLEST_MISFIT)
        return 1 + (misfits[1] < misfits[0]) if is_clear else 0

    def by_size(self, first: Floats, second: Floats, rated: float | None) -> tuple[int, bool]:
        """Which of two running totals alone fits the rating, and if the other is impossible."""
        if not rated or abs(self.span) < RATED_SPAN:
            return 0, False
        shares = [
            np.diff(t[self._known][[0, -1]]).item() / self.span / rated for t in (first, second)
        ]
        fits = [USUAL_SHARES[0] <= share <= USUAL_SHARES[1] for share in shares]
        if fits[0] == fits[1]:
            return 0, False
        return 1 + fits[1], not POSSIBLE_SHARES[0] <= shares[fits[0]] <= POSSIBLE_SHARES[1]

    def doubt(self, capacity_ratio: float, energy_ratio: float) -> Doubt:
        return Doubt(self.time_s.item(0), self.time_s.item(-1), capacity_ratio, energy_ratio)

    def _misfit(self, total: Floats) -> float:
        """The SOC's standard deviation about the best rising line."""
        soc, total = self._soc - self._soc.mean(), total - total.mean()
        slope = max(float(total @ soc), 0.0) / (float(total @ total) or 1.0)
        return float(np.std(soc - slope * total))


def disputed(
    columns: Columns, edges: Ints, is_disputed: Bools, is_factor: Bools, own_wh: Floats
) -> Iterator[tuple[int, Stretch]]:
    """The disputed stretches that could bear on an estimate, with their positions."""
    largest_wh = float(np.abs(own_wh).max())
    for at in np.flatnonzero(is_disputed)[-MOST_DISPUTES:].tolist():
        stretch = Stretch(columns, slice(edges[at], edges[at + 1]), is_factor[at])
        if np.ptp(stretch.time_s) >= 1 and stretch.matters(own_wh[at], largest_wh):
            yield at, stretch
