"""A profile's reference curves, as the tables that the regression reads."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellgauge.v1.curve_model_pb2 import CurveSet, ReferenceCurve
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.methods.curve_match.drop import DropLaw
from cellgauge_services.methods.curve_match.landmarks import Templates, find_offset
from cellgauge_services.methods.curve_match.regression import LOG_RESISTANCE, Singles, regress
from cellgauge_services.methods.curve_match.spread import SPREAD_TERMS
from cellgauge_services.methods.curve_match.tables import Stations, tables_of
from cellgauge_services.methods.curve_match.transfer import Curves, Transfer
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, DISCHARGE

FEWEST_CURVES, MOST_CURVES = 3, 1000
MOST_POINTS = 2000
CV_MARGIN = 1.05  # A segment is at constant current if its voltage would allow this much more.


class Tolerance(NamedTuple):
    """As in the `CurveTolerance` message."""

    offset_v: float
    stretch: float
    noise_factor: float
    fitted_offset_v: float = 0.0


@dataclass(frozen=True)
class Library:
    """The references of one direction, in the units of `curves.window`."""

    levels: Floats
    reached: Singles
    """The position at which each reference (column) reaches each of `levels` (row)."""
    curves: Singles
    labels: Floats
    templates: Templates
    cells: Ints
    cell_count: int
    soh_range: tuple[float, float]
    typical_soh: float
    has_resistance: bool
    drop_v: float
    """The resistive drop at 1C."""
    drop_error: float
    drop_growth: float
    c_rate: tuple[float, float]
    temperature_c: tuple[float, float] | None
    level_range: tuple[float, float]
    end_v: float
    noise_v: float
    """The noise left in the mean of a reference over one nominal capacity."""
    roughness_v: float
    tolerance: Tolerance
    spread_weights: Floats
    """A row each for SOH, SOC, resistance and distance."""
    plateau_slope_v: float
    """The references' median slope, in volts per nominal capacity."""
    drop_law: DropLaw | None
    """None in a profile of format 1, which keeps the rules that it was calibrated for."""
    stations: Stations | None = None
    """None unless the references' conditions differ."""
    reach_v: float = 0.0
    """As in `Transfer.reach_v`, once the references have been moved."""
    rate_gain: float = 1.0
    """What the references showed the current to do, over what `drop_law` says."""
    pulse_duration_s: float | None = None

    def drop_at(self, soh: float) -> float:
        """The resistive drop at 1C of a cell of this health."""
        return self.drop_v * math.exp(
            self.drop_growth * min(max(self.typical_soh - soh, -0.3), 0.3)
        )

    def moved_to(
        self, window: Floats, rates: Floats, temperature_c: float | None
    ) -> tuple["Library", Floats]:
        """The references at about a window's conditions, and the window at exactly theirs."""
        if self.stations is None:
            return self, window
        steady = rates[self.end_v - window > CV_MARGIN * self.drop_v * rates]
        c_rate = float(steady.mean() if steady.size else rates.max())
        station, within, higher_v = self.stations.nearest(c_rate, temperature_c)
        moved = replace(
            self,
            **station.tables._asdict(),
            c_rate=(within.c_rate,) * 2,
            reach_v=station.reach_v,
            rate_gain=max(station.gains.item(0), 0.0),
        )
        return moved, window - higher_v * np.minimum(rates / within.c_rate, 1.0)

    def regress(
        self, window: Floats, width: float, samples: int, noise_v: float, left_out: int = -1
    ) -> Floats:
        offset_v = self.tolerance.offset_v
        if usual_v := self.tolerance.fitted_offset_v:
            found_v, error_v = find_offset(
                window, width, noise_v, usual_v, *self.templates, self.cells, left_out
            )
            window, offset_v = window - found_v, math.hypot(offset_v, error_v)
        return regress(
            window,
            width,
            samples,
            noise_v * self.tolerance.noise_factor,
            offset_v,
            self.tolerance.stretch,
            self.levels,
            self.reached,
            self.curves,
            self.labels,
            self.cells,
            left_out,
        )


def calibrated_directions(pack: Pack) -> frozenset[int]:
    """Of `CHARGE` and `DISCHARGE`, those of which the profile has reference curves."""
    return pack.profile.model(_directions) if pack.profile else frozenset()


def _directions(profile: Profile) -> frozenset[int]:
    sets = {CHARGE: profile.curves.charge, DISCHARGE: profile.curves.discharge}
    return frozenset(direction for direction, found in sets.items() if found.curves)


def has_resistance(pack: Pack) -> bool:
    return pack.has("curves") and any(each.has_resistance for each in libraries_of(pack).values())


def libraries_of(pack: Pack) -> dict[int, Library]:
    return pack.model("curves", load, "CalibrateCapacity or CalibrateState")


def load(profile: Profile) -> dict[int, Library]:
    """The library of each direction that the profile has."""
    model = profile.curves
    if model.HasField("pulse_duration_s") and model.pulse_duration_s <= 0:
        raise _damaged("pulse_duration_s", "must be above zero")
    sets = {CHARGE: ("charge", model.charge), DISCHARGE: ("discharge", model.discharge)}
    return {
        direction: replace(
            prepare(curve_set, direction, profile.nominal_capacity_ah, name),
            pulse_duration_s=model.pulse_duration_s or None,
        )
        for direction, (name, curve_set) in sets.items()
        if curve_set.curves
    }


def prepare(curve_set: CurveSet, direction: int, nominal_ah: float, name: str) -> Library:
    _check(curve_set, nominal_ah, name)
    references = sorted(curve_set.curves, key=lambda curve: curve.cell_index)
    curves = direction * np.array([np.asarray(curve.voltage_v) for curve in references], np.float64)
    if not (np.abs(curves) < 10).all() or not (curves[:, -1] > curves[:, 0] + 0.01).all():
        raise _damaged(f"{name}.curves.voltage_v", "must be a cell's, and move with the charge")
    curves = np.maximum.accumulate(curves, axis=1)
    soh = np.array([curve.capacity_ah for curve in references]) / nominal_ah
    length = np.array([curve.moved_ah for curve in references]) / nominal_ah
    start_soc, end_soc = np.array([(c.start_soc, c.end_soc) for c in references]).T
    has_resistance = all(curve.resistance_ohm > 0 for curve in references)
    ohms = [curve.resistance_ohm if has_resistance else 1.0 for curve in references]
    arrays = Curves(curves, length, start_soc, end_soc, soh)
    cells = np.unique([curve.cell_index for curve in references], return_inverse=True)[1]
    temperature, tolerance = curve_set.temperature_c, curve_set.tolerance
    law = curve_set.drop_law
    library = Library(
        **tables_of(arrays, np.log(ohms))._asdict(),
        cells=cells.astype(np.int64),
        cell_count=int(cells.max()) + 1,
        soh_range=(float(soh.min()), float(soh.max())),
        typical_soh=float(np.median(soh)),
        has_resistance=has_resistance and curve_set.HasField("resistance_spread"),
        drop_v=curve_set.drop_resistance_ohm * nominal_ah,
        drop_error=curve_set.drop_resistance_error,
        drop_growth=curve_set.drop_resistance_growth,
        c_rate=(curve_set.c_rate.min, curve_set.c_rate.max),
        temperature_c=(
            (temperature.min, temperature.max) if curve_set.HasField("temperature_c") else None
        ),
        end_v=direction * curve_set.end_voltage_v,
        noise_v=curve_set.noise_v / math.sqrt(curves.shape[1]),
        roughness_v=curve_set.roughness_v,
        tolerance=Tolerance(*(getattr(tolerance, field) for field in Tolerance._fields)),
        spread_weights=_spread_weights(curve_set, name),
        plateau_slope_v=float(np.median(np.diff(curves) / length[:, None])) * (curves.shape[1] - 1),
        drop_law=DropLaw(law.exponent, law.c_rate) if curve_set.HasField("drop_law") else None,
    )
    return replace(library, stations=_stations(library, references, arrays, direction))


def _stations(
    library: Library, references: list[ReferenceCurve], arrays: Curves, direction: int
) -> Stations | None:
    if library.drop_law is None or not references[0].HasField("c_rate"):
        return None
    temperatures_c = np.array([curve.temperature_c for curve in references])
    middle_c = float(np.median(temperatures_c))
    transfer = Transfer(
        arrays,
        library.cells,
        np.array([curve.c_rate for curve in references]),
        temperatures_c - middle_c,
        library.drop_law,
        library.drop_v,
        np.array([library.drop_at(soh) for soh in arrays.soh]),
        library.end_v if direction == CHARGE else math.inf,
    )
    is_learnt = references[0].HasField("temperature_c")
    return Stations(transfer, middle_c if is_learnt else None, library.labels[LOG_RESISTANCE])


def _spread_weights(curve_set: CurveSet, name: str) -> Floats:
    spreads = (curve_set.soh_spread, curve_set.soc_spread, curve_set.resistance_spread)
    weights = np.zeros((4, SPREAD_TERMS))
    for row, spread in enumerate((*spreads, curve_set.distance_spread)):
        if len(spread.weights) == SPREAD_TERMS:
            weights[row] = spread.weights
        elif spread is not spreads[2] or curve_set.HasField("resistance_spread"):
            raise _damaged(name, f"must have {SPREAD_TERMS} weights in each spread")
    return weights


def _check(curve_set: CurveSet, nominal_ah: float, name: str) -> None:
    curves = curve_set.curves
    points = {len(curve.voltage_v) for curve in curves}
    law, fitted_v = curve_set.drop_law, curve_set.tolerance.fitted_offset_v
    rules = {
        f"must have {FEWEST_CURVES} to {MOST_CURVES} curves": (
            FEWEST_CURVES <= len(curves) <= MOST_CURVES
        ),
        f"must have curves of one length, from 8 to {MOST_POINTS} points": (
            len(points) == 1 and 8 <= min(points) <= MOST_POINTS
        ),
        "must have capacities near the nominal one, and SOCs near 0 to 1": all(
            min(c.capacity_ah, c.moved_ah) / nominal_ah > 0.001
            and max(c.capacity_ah, c.moved_ah) / nominal_ah < 5
            and max(abs(c.start_soc), abs(c.end_soc)) < 5
            for c in curves
        ),
        "must have a c_rate range above zero": (
            1e-4 < curve_set.c_rate.min <= curve_set.c_rate.max < 1000
        ),
        "must have a cell's drop resistance, end voltage and noise": (
            1e-4 < curve_set.drop_resistance_ohm * nominal_ah < 10
            and 0 <= curve_set.drop_resistance_error <= 1
            and abs(curve_set.drop_resistance_growth) <= 10
            and 0 < curve_set.end_voltage_v < 10
            and 0 <= curve_set.noise_v < 1
            and 0 <= curve_set.roughness_v < 1
        ),
        "must have small tolerances, not below zero": (
            0 <= curve_set.tolerance.offset_v < 1
            and 0 <= curve_set.tolerance.stretch < 1
            and 0 <= curve_set.tolerance.noise_factor < 100
            and (fitted_v == 0 or 1e-6 < fitted_v < 1)
        ),
        "must have a drop law with an exponent up to 1, and a c_rate above zero": (
            not curve_set.HasField("drop_law")
            or (0 < law.exponent <= 1 and 1e-4 < law.c_rate < 1000)
        ),
        "must have a cell's c_rate and temperature_c on every curve or on none": (
            _all_or_none(
                [c.c_rate for c in curves if c.HasField("c_rate")], len(curves), 1e-4, 1000
            )
            and _all_or_none(
                [c.temperature_c for c in curves if c.HasField("temperature_c")],
                len(curves),
                -100,
                200,
            )
        ),
    }
    for rule, holds in rules.items():
        if not holds:
            raise _damaged(name, rule)


def _all_or_none(values: list[float], count: int, low: float, high: float) -> bool:
    return len(values) in (0, count) and all(low < value < high for value in values)


def _damaged(field: str, rule: str) -> InvalidProfileError:
    return InvalidProfileError(f"battery.profile.curves.{field}", f"{rule}; calibrate again")
