"""Recognises readings of the AC supply by how they behave, and sets them aside.

A battery's voltage rises as it fills, and when its current does. The mains stays level or wanders,
and sags under load. Only charges that an AC connector could carry are looked at.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import (
    METER_LOCATION_AC_SUPPLY,
    METER_LOCATION_BATTERY,
    MeterLocation,
)
from cellgauge_services.core.arrays import Bools, Floats, Ints
from cellgauge_services.core.call import Notes
from cellgauge_services.core.compiled import kernel
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.columns import Columns, cell_column

Location: TypeAlias = MeterLocation.ValueType

# Only a charge within these may be taken for the mains: what an AC connector carries, with margins.
# The current may be the sum of three phases, and the highest voltage is three phases' power over
# one phase's current.
AC_VOLTS, AC_AMPERES, HIGHEST_AC_W = (85.0, 870.0), (4.0, 100.0), 48e3
MARKER_A = 999.0  # A current this large is a marker, which the intake drops later.
IDLE_A = 0.5  # A smaller discharge is a meter's offset; a larger one rules out the mains.
PAUSE_S, SOC_FALL = 7200.0, 0.025  # A longer pause, or a larger fall, separates two charges.
MAINS_TOLERANCE = 0.1  # A voltage further than this share from the supply's is another source's.
METERS = ("power_w", "energy_wh")
FEWEST_ROWS = 3  # Derived: a line, and a residual.
PHASE_FACTORS = (1.6, 3.2)  # Derived: three phases give √3 or 3 times volts by amperes.
SAG = 0.004  # Of the voltage: a larger sag at steps of current shows the mains.
END_RISE = 0.025  # Of the voltage; more than the mains recovers by when a car tapers off.
STEADY_SPREAD = 0.04  # Currents within this share of each other count as one.
SHORTEST_SPAN, LONG_SPAN = 0.07, 0.35
"""Of SOC: the least over which the voltage is judged, and the most over which iron phosphate can
look level."""
UNRATED_SOC_PER_H = 0.1  # The pace of a slow charge, used when there is no SOC and no rating.
PLATEAU_V = (3.2, 3.66)  # An iron phosphate cell on charge, up to its limit.
PLATEAU_SLOPE, OTHER_SLOPE = 0.004, 0.06
"""The least share by which a battery's voltage rises in a whole charge: on that plateau, and off
it. A smaller rise suggests the mains."""
WANDER = 0.002  # Of the voltage; a steadily charged battery never falls back by so much.
BLOCKS = 8  # Few enough that each block's voltage is steady, even from a register.
PILOT_AMPERES, FASTEST_AC_SOC_PER_H = 50.0, 0.45
"""A higher current, or a faster charge, is not taken for a wallbox's."""
FITTING_SHARES = (0.7, 1.15)  # A capacity between these shares of its rating fits it.
ONE_PHASE_SHARES = (0.85, 1.4)
"""Derived: metered energy between these shares of the rating is implausible √3 times over."""
UNDECIDED = (
    "The voltage rises so little that it may be a drifting AC supply's. It was taken as an iron "
    "phosphate battery's; set meter_location, or give the series count, to settle that."
)


class Charge(NamedTuple):
    """Some rows of the columns. One that was not logged is NaN."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    soc: Floats
    power_w: Floats
    energy_wh: Floats


def set_aside(columns: Columns, stated: Location, pack: Pack, notes: Notes, field: str) -> Location:
    """Take the mains' voltage and current out of `columns`, and say where the meter is."""
    if stated == METER_LOCATION_AC_SUPPLY:
        _keep_energy_alone(columns, "meter_location says so", pack, notes, field)
        return stated
    has_cells = "cell_voltage_max_v" in columns or cell_column(0) in columns
    if stated == METER_LOCATION_BATTERY or has_cells or (current_a := _current_a(columns)) is None:
        return stated
    time_s, none = columns["time_s"], current_a[:0]
    runs = slow_charges(time_s, current_a, columns.get("voltage_v", none), columns.get("soc", none))
    if not len(runs):
        return stated
    absent, logged = np.full(len(time_s), np.nan), {**columns, "current_a": current_a}
    is_mains, evidence, undecided = np.zeros(len(time_s), np.bool_), "", 0
    for start, stop in runs.tolist():
        charge = Charge(*(logged.get(name, absent)[start:stop] for name in Charge._fields))
        with np.errstate(all="ignore"):
            found = _evidence(charge, pack)
        if found == UNDECIDED:
            undecided += 1
        elif found:
            is_mains[start:stop], evidence = True, found
    place = f"{field}.meter_location"
    if evidence and not _has_other_source(current_a, logged.get("voltage_v", absent), is_mains):
        cure = "if they are the battery's, give its series count, or say so in meter_location"
        _keep_energy_alone(columns, f"{evidence}; {cure}", pack, notes, field)
        notes.default(place, MeterLocation.Name(METER_LOCATION_AC_SUPPLY))
        return METER_LOCATION_AC_SUPPLY
    if undecided:
        notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, place, UNDECIDED, undecided)
    if evidence:
        for name in columns.keys() & {"current_a", "voltage_v", "power_w", "energy_wh"}:
            columns[name][is_mains] = np.nan
        message = f"Charges read on the AC supply were left out: {evidence}."
        notes.warn(codes.WARNING_CODE_MAINS_READINGS_DROPPED, field, message, int(is_mains.sum()))
    return stated


def why_absent(column: str, location: Location) -> str:
    """Why a log lacks this column, to follow its name."""
    if location == METER_LOCATION_AC_SUPPLY and column in ("current_a", "voltage_v"):
        return "is not the battery's, since the readings are those of the AC supply"
    return "is not logged"


def warm_up() -> None:
    slow_charges(*np.ones((4, 1)))


def _current_a(columns: Columns) -> Floats | None:
    if "current_a" in columns or not columns.keys() >= {"power_w", "voltage_v"}:
        return columns.get("current_a")
    with np.errstate(all="ignore"):
        return columns["power_w"] / columns["voltage_v"]


@kernel
def slow_charges(time_s: Floats, current_a: Floats, voltage_v: Floats, soc: Floats) -> Ints:
    """The start and stop of each charge within an AC connector's range. None if any row draws."""
    runs = np.empty((len(time_s) // FEWEST_ROWS + 1, 2), np.int64)
    count = start = live = 0
    too_large, top_soc = False, -np.inf
    for row in range(len(time_s) + 1):
        if (
            row == len(time_s)
            or (row > 0 and not 0 < time_s[row] - time_s[row - 1] <= PAUSE_S)
            or (len(soc) > 0 and 0 < soc[row] < top_soc - SOC_FALL)
        ):
            if live >= FEWEST_ROWS and not too_large:
                runs[count, 0], runs[count, 1] = start, row
                count += 1
            if row == len(time_s):
                break
            start, live, too_large, top_soc = row, 0, False, -np.inf
        if len(soc) > 0 and top_soc < soc[row] <= 1:
            top_soc = soc[row]
        amperes, volts = current_a[row], voltage_v[row] if len(voltage_v) else np.nan
        if -MARKER_A < amperes < -IDLE_A:
            return runs[:0]
        if AC_AMPERES[0] <= amperes < MARKER_A and not (volts < AC_VOLTS[0] or volts > AC_VOLTS[1]):
            live += 1
            too_large = too_large or amperes > AC_AMPERES[1] or amperes * volts > HIGHEST_AC_W
    return runs[:count]


def _evidence(charge: Charge, pack: Pack) -> str:
    """What shows that these are readings of the mains; empty if nothing does, or `UNDECIDED`."""
    has_voltage = (charge.voltage_v >= AC_VOLTS[0]) & (charge.voltage_v <= AC_VOLTS[1])
    live = (charge.current_a >= AC_AMPERES[0]) & (charge.current_a <= AC_AMPERES[1])
    if (live & has_voltage).sum() >= FEWEST_ROWS:
        live &= has_voltage
    elif (charge.voltage_v[live] > 0).any():
        return ""
    rows = Charge(*(column[live] for column in charge))
    span = _span(rows, pack)
    if not span >= 0:
        return ""  # A discharge with its sign flipped.
    metered_v = _metered_voltage_v(rows)
    if not has_voltage[live].any():
        if metered_v.size:
            return _level_evidence(rows, pack, is_metered=True)
        return "the current is as steady and slow as a wallbox's" * _is_pilot(rows, span, pack)
    if metered_v.size:
        factor = float(np.median(metered_v) / np.median(rows.voltage_v))
        # A voltage that climbs so far is a battery's, beside a meter that is at fault.
        first_v, last_v = (np.median(part) for part in np.array_split(rows.voltage_v, 3)[::2])
        factor *= last_v < (1 + 2 * END_RISE) * first_v
        if PHASE_FACTORS[0] < factor < PHASE_FACTORS[1]:
            return "the power is that of several phases"
    if np.isfinite(rows.soc).any() and _sags(
        charge.current_a[has_voltage], charge.voltage_v[has_voltage]
    ):
        return "the voltage sags as the current rises"
    return _level_evidence(rows, pack, is_metered=False)


def _span(rows: Charge, pack: Pack) -> float:
    """The SOC gained: as reported, else by the rating, else roughly by the time taken."""
    soc = rows.soc[(rows.soc > 0) & (rows.soc <= 1)]
    if soc.size > 1:
        return float(soc[-1] - soc[0])
    if pack.nominal_capacity_ah:
        return float(np.trapezoid(rows.current_a, rows.time_s)) / 3600 / pack.nominal_capacity_ah
    return UNRATED_SOC_PER_H * float(np.ptp(rows.time_s)) / 3600


def _metered_voltage_v(rows: Charge) -> Floats:
    """Power over current, in order of time. Empty with neither power nor energy."""
    volts = rows.power_w / rows.current_a
    if np.isfinite(volts).sum() < FEWEST_ROWS:
        known = np.flatnonzero(np.isfinite(rows.energy_wh))
        if len(known) <= FEWEST_ROWS:
            return volts[:0]
        edges = np.unique(known[np.linspace(0, len(known) - 1, BLOCKS + 1).astype(np.int64)])
        volts = np.diff(rows.energy_wh[edges]) / np.diff(_charge_ah(rows)[edges])
    return volts[(volts >= AC_VOLTS[0]) & (volts <= PHASE_FACTORS[1] * AC_VOLTS[1])]


def _charge_ah(rows: Charge) -> Floats:
    steps = np.diff(rows.time_s) * (rows.current_a[1:] + rows.current_a[:-1]) / 7200
    return np.concatenate(([0.0], np.cumsum(steps)))


def _sags(current_a: Floats, voltage_v: Floats) -> bool:
    """Whether the voltage moved against every large step in the current."""
    change_a, change = np.diff(current_a), np.diff(voltage_v) / voltage_v[1:]
    steps = (np.abs(change_a) > AC_AMPERES[0]) & (np.abs(change_a) < AC_AMPERES[1])
    answers = change[steps] * np.sign(change_a[steps])
    return bool(answers.size > 1 and answers.max() < 0 and np.median(answers) < -SAG)


def _level_evidence(whole: Charge, pack: Pack, is_metered: bool) -> str:
    """Whether, at one current, the voltage fails to rise as a battery's would."""
    # The current that moved most of the charge. A held voltage is level too, but its current falls.
    ordered_a = np.sort(whole.current_a)
    usual_a = ordered_a[np.searchsorted(np.cumsum(ordered_a), ordered_a.sum() / 2)]
    steady = np.flatnonzero(np.abs(whole.current_a / usual_a - 1) <= STEADY_SPREAD)
    rows = Charge(*(column[steady[0] : steady[-1] + 1] for column in whole))
    volts = _metered_voltage_v(rows) if is_metered else whole.voltage_v[steady]
    if len(volts) < FEWEST_ROWS or (span := _span(rows, pack)) < SHORTEST_SPAN:
        return ""
    # Medians of a few blocks, so that no spike or flicker decides.
    usual_v, blocks = float(np.median(volts)), np.array_split(volts, min(BLOCKS, len(volts)))
    levels = np.array([np.median(block) for block in blocks]) / usual_v
    slope = float(np.polyfit(np.linspace(0, span, len(levels)), levels, 1)[0])
    if slope > OTHER_SLOPE or (slope < -OTHER_SLOPE and np.isnan(rows.soc).all()):
        return ""
    level = "the voltage does not rise as the battery fills"
    cell_v = usual_v / pack.series
    on_plateau = PLATEAU_V[0] < cell_v < PLATEAU_V[1]
    if pack.series > 1 and not on_plateau:
        return level
    if not is_metered:
        if _shows_an_end(whole.voltage_v):
            return ""
        # Many loggers round a pack's voltage to whole volts.
        rounding = (1 / usual_v) * bool((volts % 1 == 0).all())
        if (np.maximum.accumulate(levels) - levels).max() > WANDER + rounding:
            return "the voltage wanders, where a battery's would rise"
    if on_plateau:
        return level * (slope < PLATEAU_SLOPE and span > LONG_SPAN)
    # So slight a rise is iron phosphate's or a drifting supply's. The rating may tell which.
    is_misfit = bool(pack.nominal_capacity_ah) and not _fits_rating(rows, span, pack)
    if slope < PLATEAU_SLOPE or is_misfit:
        return level
    return "" if pack.nominal_capacity_ah else UNDECIDED


def _shows_an_end(voltage_v: Floats) -> bool:
    """Whether the voltage starts below all that follows, as a battery's does when current begins,
    or ends above all that came before, as when it is nearly full."""
    edge = -(-len(voltage_v) // BLOCKS)
    rises = voltage_v[edge:].min() / voltage_v[0], voltage_v[-1] / voltage_v[:-edge].max()
    return bool(rises[0] > 1 + SAG or rises[1] > 1 + END_RISE)


def _is_pilot(rows: Charge, span: float, pack: Pack) -> bool:
    """With a current alone: whether it is like a wallbox's, and the rating does not bear it out."""
    low_a, usual_a, high_a = np.quantile(rows.current_a, (0.3, 0.5, 0.9))
    hours = float(np.ptp(rows.time_s)) / 3600
    if np.isnan(rows.soc).all() or not SHORTEST_SPAN <= span <= FASTEST_AC_SOC_PER_H * hours:
        return False
    is_steady = usual_a <= PILOT_AMPERES and high_a - low_a <= STEADY_SPREAD * usual_a
    return bool(is_steady and not _fits_rating(rows, span, pack))


def _fits_rating(rows: Charge, span: float, pack: Pack) -> bool:
    share = _charge_ah(rows).item(-1) / span / (pack.nominal_capacity_ah or math.inf)
    return FITTING_SHARES[0] <= share <= FITTING_SHARES[1]


def _has_other_source(current_a: Floats, voltage_v: Floats, is_mains: Bools) -> bool:
    """Whether the log also holds charges at a current or a voltage that the mains never showed."""
    live = (current_a >= AC_AMPERES[0]) & (current_a < MARKER_A)
    mains_v = voltage_v[live & is_mains & np.isfinite(voltage_v)]
    unlike = current_a > AC_AMPERES[1]
    if mains_v.size:
        unlike |= np.abs(voltage_v / np.median(mains_v) - 1) > MAINS_TOLERANCE
    return bool((live & ~is_mains & unlike).sum() >= FEWEST_ROWS)


def _keep_energy_alone(columns: Columns, cause: str, pack: Pack, notes: Notes, field: str) -> None:
    current_a, voltage_v = columns.pop("current_a", None), columns.pop("voltage_v", None)
    if current_a is None and voltage_v is None:
        return
    message = f"The voltage and current are the AC supply's, and were left out: {cause}."
    notes.warn(codes.WARNING_CODE_MAINS_READINGS_DROPPED, field, message, len(columns["time_s"]))
    is_metered = any(np.isfinite(columns.get(name, np.nan)).any() for name in METERS)
    if is_metered or current_a is None or voltage_v is None or "soc" not in columns:
        return
    # Volts by amperes is the power of one phase. Only the rating can show that there was no other.
    with np.errstate(all="ignore"):
        power_w = np.where(
            np.abs(current_a * voltage_v) <= HIGHEST_AC_W, current_a * voltage_v, np.nan
        )
        known = np.isfinite(power_w + columns["soc"])
        steps_s, gains = np.diff(columns["time_s"][known]), np.diff(columns["soc"][known])
        within = (steps_s <= PAUSE_S) & (gains > -SOC_FALL)
        energy_wh = power_w[known][1:][within] @ steps_s[within] / 3600 / gains[within].sum()
    if (
        ONE_PHASE_SHARES[0]
        <= energy_wh / (pack.nominal_energy_wh or math.inf)
        <= ONE_PHASE_SHARES[1]
    ):
        columns["power_w"] = power_w
        columns.pop("energy_wh", None)
