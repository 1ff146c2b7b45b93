"""A new cell's slow cycle as a `CellType`, for the model that reads a fleet's charges."""

import math

import numpy as np

from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.room import ROOM_C
from cellgauge_services.methods.electrodes.splitting import SOC, splits
from cellgauge_services.models.charging.cell import PLACES, SOC_KNOTS, Curves, Dynamics
from cellgauge_services.models.charging.matching import CellType
from cellgauge_services.models.charging.population import BAND, BAND_DEVIATION, Population, mixture
from cellgauge_services.models.charging.search import Prior
from cellgauge_services.models.charging.table import Noise
from cellgauge_services.models.charging.templates import has_plateau
from cellgauge_services.models.electrodes import materials, model
from cellgauge_services.models.electrodes.cell import voltage
from cellgauge_services.models.electrodes.pairing import extended
from cellgauge_services.models.electrodes.priors import blurred_curves_v
from cellgauge_services.signals.log import CHARGE, DISCHARGE

SLOW_C_RATE = 0.12  # A faster charge has blurred the steps that the split relies on.

# Chosen on simulated NMC, NCA, NCO and LFP fleets, and a measured NCA cell from TU Munich. One slow
# cycle shows little of how load and cold act, so the spreads are wider than a fleet's.
LEAD, KINETIC_SHARE, LAG_V, UNKNOWN_HYSTERESIS_V = 0.02, 0.4, 0.005, 0.005
OHMIC_ACTIVATION, KINETIC_ACTIVATION, LEAD_ACTIVATION = 1.0, 4.5, 3.0
NOISE = Noise(0.0006, 0.002, 0.008, 0.0015, 0.002, 0.003, 0.008, 0.02, 0.008, 0.003, 0.29)
SHARP = Population(
    np.zeros(8),
    np.array([0.45, 0.4, 0, 0, 0, 0, 0, 0]),
    np.array([0.02, 0.015, 0.4, 0.015, 0.005, 0.003, 0.004, 0.01]),
    np.array([0.35, 0.35, 0.8, 0, 0, 0, 0, 0]),
)
BLURRED = SHARP._replace(trends=np.array([0, 0.45, 0, 0, 0, 0, 0, 0]))
"""Two ways to wear: with the curves' features kept, and with both electrodes filling unevenly."""
BLUR_PER_WEAR = 0.4
GAIN_PENALTY = 18.0  # For each unit by which a cell would hold more than the new one.
WEARS = BAND * np.array([1, 2, 0, 3, 4, 5, -1, 6, 7, 8, -2])


def load(profile: Profile) -> CellType | None:
    """None unless the new cell was charged slowly, and is of the built-in materials."""
    cells, section = model.load(profile), profile.electrodes
    is_built_in = section.negative.material in materials.NEGATIVES
    is_built_in &= section.positive.material in materials.POSITIVES
    if not (is_built_in and CHARGE in cells and cells[CHARGE].c_rate <= SLOW_C_RATE):
        return None
    cell = cells[CHARGE]
    empty = section.negative.empty_stoichiometry * cell.balance.negative
    open_v = {
        way: np.array([voltage(each.curves_v, each.balance, at) for at in (empty + SOC).tolist()])
        for way, each in cells.items()
    }
    hysteresis_v = UNKNOWN_HYSTERESIS_V
    if DISCHARGE in cells:
        ahead = LEAD * (cell.c_rate + cells[DISCHARGE].c_rate) * np.gradient(open_v[CHARGE], SOC)
        hysteresis_v = max(float(np.median(open_v[CHARGE] - open_v[DISCHARGE] - ahead)), 0.0)
    size = math.log(cell.capacity_ah / profile.nominal_capacity_ah)
    found = splits(np.interp(SOC - LEAD * cell.c_rate, SOC, open_v[CHARGE]))
    if not has_plateau(open_v[CHARGE]):  # On one, the calibration's split follows only the ends.
        found.insert(0, (0.0, _as_paired(cell, empty)))
    stages_v, prior = _prior(found, size)
    by_soc_v = np.zeros((4, SOC_KNOTS))
    by_soc_v[0] = (1 - KINETIC_SHARE) * cell.drop_v
    dynamics = Dynamics(
        OHMIC_ACTIVATION,
        KINETIC_SHARE * cell.drop_v,
        KINETIC_ACTIVATION,
        LAG_V,
        0.0,
        LEAD,
        LEAD,
        LEAD_ACTIVATION,
        LEAD_ACTIVATION,
        hysteresis_v,
        0.0,
    )
    usual_c = ROOM_C if cell.temperature_c is None else cell.temperature_c
    curves = Curves(stages_v[0], by_soc_v, size, size, size)
    return CellType(stages_v, curves, dynamics, NOISE, prior, usual_c)


def _as_paired(cell: model.NewCell, empty: float) -> Floats:
    """The split that the calibration made, as `Curves.potentials_v`."""
    (lithium, negative, positive), ahead = cell.balance, LEAD * cell.c_rate
    in_negative = ((empty + PLACES - ahead) / negative).clip(max=1)
    in_positive = (lithium - empty - 1 + PLACES + ahead) / positive
    return np.array(list(map(extended, cell.curves_v, (in_negative, in_positive))))


def _prior(found: list[tuple[float, Floats]], size: float) -> tuple[Floats, Prior]:
    """Each band of wear with each split, and with the first one blurred."""
    stages_v, rows = [curves_v for _, curves_v in found], []
    for wear in WEARS.tolist():
        ways = [(SHARP, weight, stage) for stage, (weight, _) in enumerate(found)]
        if wear > 0:
            ways.append((BLURRED, found[0][0], len(stages_v)))
            stages_v.append(blurred_curves_v(stages_v[0], BLUR_PER_WEAR * wear))
        for way, weight, stage in ways:
            trends = way.trends * (wear >= 0)
            deviations = np.r_[BAND_DEVIATION, way.deviations(np.array([wear]))[0]]
            weight += GAIN_PENALTY * min(wear, 0) - wear
            rows.append((np.r_[size - wear, trends * wear], deviations, trends, weight, stage))
    return np.array(stages_v), mixture(*map(np.array, zip(*rows, strict=True)))
