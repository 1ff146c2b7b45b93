"""A duty: one period of SOC and temperature, checked, and closed into a loop."""

from typing import NamedTuple

import numpy as np

from cellgauge.core.times import DAY_S, HOUR_S
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import Telemetry
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals import holes, rainflow, spikes
from cellgauge_services.signals.columns import Columns, read_columns
from cellgauge_services.signals.order import is_ordered, put_in_order
from cellgauge_services.signals.ranges import check_ranges
from cellgauge_services.signals.rests import LONGEST_STAND_S

COLUMNS = ("time_s", "soc", "temperature_c")
LOGGED_ROWS, LOGGED_STEP_S = 100, 120.0
"""So many samples, so close, are a log, whose spikes are blanked. A written duty has only its
corners, each far from the next."""
SHORTEST_PERIOD_S = 1.0
LARGEST_SOC_MISMATCH = 0.1
"""A duty of under a day that ends further from its first SOC is declined as part of a period."""
SMALLEST_TURN = 0.015  # A smaller turn is ignored, as the flicker of an SOC in whole percent.
RATE_WINDOW = 0.04  # The SOC over which a rate is read, so that whole percents blur.
PARKED_C_RATE, PARKED_S = 0.015, 1200.0
"""A battery that moves less than this, for this long or more, stands still."""
RATE_RANGE = (0.01, 20.0)  # C-rates are clipped to this, which is wider than any battery's use.
COARSE_STEP_S = 1200.0  # A fast charge may begin and end within two such steps.
FEWEST_EVEN_STEPS = 12  # Fewer are the corners of a written duty.
# Assumed: the rate at which the unlogged step that closes a duty ages the battery.
CLOSING_C_RATE = 0.3


class Duty(NamedTuple):
    """It begins and ends at its highest SOC. Arrays of steps are one shorter than those of rows."""

    soc: Floats
    """For each row. It runs one way from each turn to the next."""
    turns: Ints
    duration_s: Floats
    temperature_c: Floats
    """For each step, a column for its start and one for its end."""
    c_rate: Floats
    """For each step: the size of the rate at which the SOC moves."""
    is_parked: Bools
    has_temperature: bool
    blurred_share: float
    """The share of its charging that is sampled too coarsely to show its rate."""

    @property
    def period_days(self) -> float:
        return float(self.duration_s.sum()) / DAY_S

    @property
    def cycles_per_day(self) -> float:
        """Equivalent full cycles."""
        return float(np.abs(np.diff(self.soc[self.turns])).sum()) / 2 / self.period_days

    @property
    def parked_share(self) -> float:
        return self._mean(self.is_parked)

    @property
    def mean_soc(self) -> float:
        return self._mean(self.soc[1:] + self.soc[:-1]) / 2

    @property
    def mean_temperature_c(self) -> float:
        return self._mean(self.temperature_c.mean(axis=1))

    def _mean(self, by_step: Floats | Bools) -> float:
        return float(np.average(by_step, weights=self.duration_s))


def read_duty(telemetry: Telemetry, call: Call, field: str) -> Duty:
    columns = _read_columns(telemetry, call, field)
    time_s, soc = columns["time_s"], columns["soc"].clip(0, 1)
    # A clock that starts again takes no time.
    duration_s = np.maximum(np.diff(time_s), 0)
    _skip_unlogged_days(duration_s, call.notes, field)
    if duration_s.sum() < SHORTEST_PERIOD_S:
        raise InvalidInputError(
            f"{field}.time_s", "spans no time; send the start and the end of one period, at least"
        )
    if duration_s.sum() < 0.9 * DAY_S and abs(soc[-1] - soc[0]) > LARGEST_SOC_MISMATCH:
        raise DeclinedError(
            f"{field}.soc",
            f"ends at {soc[-1]:.2f}, far from its start at {soc[0]:.2f}, so it cannot repeat; send "
            "a whole period, with its charging and its rests",
        )
    _warn_of_opening(soc, call.notes, field)
    temperature_c = _temperatures(columns, duration_s, call.notes, field)
    # The step from the last row back to the first closes the loop, and takes no time.
    rows = np.r_[np.roll(np.arange(len(soc)), -int(soc.argmax())), soc.argmax()]
    soc, duration_s = soc[rows], np.append(duration_s, 0.0)[rows[:-1]]
    turns = rainflow.reversals(soc, min(SMALLEST_TURN, float(np.ptp(soc)) / 2))
    soc = _one_way_between(turns, soc)
    is_parked = _is_parked(soc, duration_s)
    c_rate, blurred_share = _sharpened(_rates(soc, turns, duration_s, is_parked), soc, duration_s)
    return Duty(
        soc,
        turns,
        duration_s,
        np.column_stack((temperature_c[rows[:-1]], temperature_c[rows[1:]])),
        c_rate,
        is_parked,
        "temperature_c" in columns,
        blurred_share,
    )


def legs_of(turns: Ints) -> Ints:
    """For each step, the number of the stretch between two turns that it lies in."""
    return np.repeat(np.arange(len(turns) - 1), np.diff(turns))


def _read_columns(telemetry: Telemetry, call: Call, field: str) -> Columns:
    sent, _ = read_columns(telemetry, call, field)
    columns = {name: sent[name] for name in COLUMNS if name in sent}
    if "soc" not in columns:
        raise InvalidInputError(
            f"{field}.soc",
            "is required in a duty; send the state of charge at each time, from 0 to 1",
            codes.ERROR_REASON_MISSING_FIELD,
        )
    if not is_ordered(columns["time_s"]):
        put_in_order(columns, call.notes, field)
    check_ranges(columns, Pack(), call.notes, field)
    time_s = columns["time_s"]
    if len(time_s) >= LOGGED_ROWS and np.median(np.diff(time_s)) <= LOGGED_STEP_S:
        spikes.blank_sensors(columns, call.notes, field)
    holes.forget_empty(columns, ("soc",), field)
    holes.keep_rows_with("soc", columns, field)
    return columns


def _skip_unlogged_days(duration_s: Floats, notes: Notes, field: str) -> None:
    """In a log, a very long silence is days that were not logged, and is no stand."""
    if len(duration_s) >= LOGGED_ROWS and np.median(duration_s) < DAY_S:
        is_silent = duration_s > LONGEST_STAND_S
        duration_s[is_silent] %= DAY_S
        if count := int(is_silent.sum()):
            text = "Silences of over 30 days were left out: the logged days stand for them."
            notes.warn(codes.WARNING_CODE_GAP_CUT, f"{field}.time_s", text, count)


def _warn_of_opening(soc: Floats, notes: Notes, field: str) -> None:
    opening = abs(soc[-1] - soc[0])
    if opening > LARGEST_SOC_MISMATCH * max(np.abs(np.diff(soc)).sum(), 1.0):
        text = (
            f"The duty ends at an SOC of {soc[-1]:.2f} and starts at {soc[0]:.2f}. To repeat it, a "
            f"step between them was added, at {CLOSING_C_RATE}C; send a whole period."
        )
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, f"{field}.soc", text)


def _temperatures(columns: Columns, duration_s: Floats, notes: Notes, field: str) -> Floats:
    elapsed_s, logged_c = np.r_[0, duration_s.cumsum()], columns.get("temperature_c", np.empty(0))
    if (known := np.isfinite(logged_c)).any():
        return np.where(known, logged_c, np.interp(elapsed_s, elapsed_s[known], logged_c[known]))
    columns.pop("temperature_c", None)
    notes.default(f"{field}.temperature_c", ROOM_C)
    return np.full(len(elapsed_s), ROOM_C)


def _one_way_between(turns: Ints, soc: Floats) -> Floats:
    """Without the flicker between turns. The first stretch falls, and the rest take turns."""
    legs = np.r_[0, legs_of(turns)]
    way = np.where(legs % 2, 1.0, -1.0)
    # The offset makes each stretch start above all before it.
    reached: Floats = way * (np.maximum.accumulate(way * soc + 4 * legs) - 4 * legs)
    reached[turns] = soc[turns]
    return reached.round(8)


def _is_parked(soc: Floats, duration_s: Floats) -> Bools:
    is_slow = np.abs(np.diff(soc)) * HOUR_S <= PARKED_C_RATE * duration_s
    spell = np.cumsum(~is_slow)
    lasted_s = np.bincount(spell, duration_s * is_slow)[spell]
    return is_slow & (lasted_s >= min(PARKED_S, duration_s.sum() / 2))


def _rates(soc: Floats, turns: Ints, duration_s: Floats, is_parked: Bools) -> Floats:
    """Over a window about each step, within its own stretch, and with the time parked left out."""
    moved = np.abs(np.diff(soc))
    hours = np.where(duration_s > 0, duration_s / HOUR_S, moved / CLOSING_C_RATE)
    hours[is_parked] = moved[is_parked] / PARKED_C_RATE
    travelled, elapsed_h = np.r_[0, np.cumsum(moved)], np.r_[0, np.cumsum(hours)]
    legs, middle = legs_of(turns), travelled[:-1] + moved / 2
    # A hair inside each end, which leaves out a pause at the turn.
    low = np.maximum(middle - RATE_WINDOW / 2, travelled[turns[legs]] + 1e-9)
    high = np.minimum(middle + RATE_WINDOW / 2, travelled[turns[legs + 1]] - 1e-9)
    took_h = np.interp(high, travelled, elapsed_h) - np.interp(low, travelled, elapsed_h)
    rates: Floats = np.clip((high - low) / np.maximum(took_h, 1e-12), *RATE_RANGE)
    return rates


def _sharpened(c_rate: Floats, soc: Floats, duration_s: Floats) -> tuple[Floats, float]:
    """The rates, and `Duty.blurred_share`.

    Where samples are evenly spaced, a charge or a drive fills only part of its first and its last
    step. Those take the rate of the step next to them.
    """
    change = np.diff(soc)
    usual_s = float(np.median(duration_s))
    is_even = np.isclose(duration_s, usual_s, rtol=0.01)
    if is_even.sum() < max(0.8 * len(change), FEWEST_EVEN_STEPS):
        return c_rate, 0.0
    way = np.sign(change) * is_even * (np.abs(change) * HOUR_S > PARKED_C_RATE * duration_s)
    goes_on, went_on = ((way != 0) & (np.roll(way, side) == way) for side in (-1, 1))
    inner = np.where(goes_on, np.roll(c_rate, -1), np.roll(c_rate, 1))
    spell = np.cumsum(~went_on)
    is_brief = (way > 0) & (np.bincount(spell)[spell] <= 2) & (usual_s >= COARSE_STEP_S)
    blurred_share = float(change @ is_brief) / max(float(change @ (change > 0)), 1e-12)
    return np.where(goes_on != went_on, np.maximum(c_rate, inner), c_rate), blurred_share


def warm_up() -> None:
    steps = np.arange(float(LOGGED_ROWS))
    duty = read_duty(Telemetry(time_s=steps, soc=steps % 2 / 20), Call(), "")
    rainflow.whole_cycles(duty.soc[duty.turns])
