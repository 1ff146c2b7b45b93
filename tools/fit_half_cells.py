"""Fits the built-in half-cell curves, and writes `models/electrodes/materials.py`.

    python -m tools.fit_half_cells FOLDER

FOLDER holds the measured curves named below, as CSV files of `stoichiometry,voltage_v`.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from cellgauge_services.core.arrays import Floats
from cellgauge_services.models.electrodes import galleries
from cellgauge_services.models.electrodes.galleries import ClosedForm

GALLERIES = 7  # Assumed: enough to follow graphite's stages to a few millivolts.
GRID = np.linspace(0, 1, 401)  # Assumed.
NEGATIVES = {"graphite": "tum_graphite", "graphite_silicon": "tum_graphite_silicon_m35a"}
POSITIVES = {
    "nmc": "tum_nmc_lg_m36",
    "nmc532": "dal_nmc532",
    "nca": "tum_nca_m35a",
    "lfp": "tum_lfp",
}
# From Ramadass et al. 2004, as PyBaMM's `Ramadass2004` parameters give it: LCO's potential is
# the ratio of these polynomials in the square of its stoichiometry, lowest power first.
LCO_NUMERATOR = (-4.656, 88.669, -401.119, 342.909, -462.471, 433.434)
LCO_DENOMINATOR = (-1.0, 18.933, -79.532, 37.311, -73.083, 95.96)
LCO_RANGE = (0.46, 0.998)  # Assumed: clear of the ratio's poles.
HEADER = '''"""The built-in half-cell curves, as `tools/fit_half_cells.py` writes them.

Each material has a curve for lithiation and one for delithiation, or one for both. `nmc532` is
fitted to measurements by Gauthier et al. 2022 (Dalhousie, MIT licence), `lco` to the formula of
Ramadass et al. 2004, and the others to C/50 curves by Rehm et al. (TU Munich, BSD licence).
"""

from cellgauge_services.methods.electrodes.galleries import ClosedForm
'''


def fit(voltage_v: Floats) -> ClosedForm:
    """The closed form nearest to a curve on `GRID`."""
    highest_v, lowest_v = round(float(voltage_v[0]), 4), round(float(voltage_v[-1]), 4)

    def form(values: Floats) -> ClosedForm:
        centres, widths, shares = values.reshape(3, -1)
        rows = zip(centres, np.exp(widths), np.exp(shares), strict=True)
        return ClosedForm(highest_v, lowest_v, list(rows))

    # On a steep end, a slight shift along the curve is many millivolts.
    weights = 1 / np.hypot(1, np.gradient(voltage_v, GRID) / 2)

    def misfits(values: Floats) -> Floats:
        return np.asarray(weights * (form(values).voltage_v(GRID) - voltage_v), np.float64)

    fits = []
    for edge in (0.01, 0.03, 0.08):
        places = np.linspace(edge, 1 - edge, GALLERIES)
        slopes = np.interp(places, GRID, np.abs(np.gradient(voltage_v, GRID)))
        widths = np.log((slopes / 20).clip(0.001, 0.1))
        start = np.r_[np.interp(places, GRID, voltage_v), widths, np.full(GALLERIES, -2.0)]
        bounds = np.repeat([[lowest_v - 0.3, -8, -8], [highest_v + 0.3, 0, 1]], GALLERIES, axis=1)
        fits.append(
            least_squares(
                misfits,
                start,
                bounds=tuple(bounds),
                x_scale=np.repeat([0.02, 1, 1], GALLERIES),
                max_nfev=80,
            )
        )
    best = form(min(fits, key=lambda found: found.cost).x)
    total = sum(share for _, _, share in best.galleries)
    rows = np.round(np.array(sorted(best.galleries)) / [1, 1, total], 5).tolist()
    return ClosedForm(highest_v, lowest_v, tuple(map(tuple, rows)))


def measured(folder: Path, stem: str) -> list[Floats]:
    """A material's curves on `GRID`, with lithiation first."""
    paths = [folder / f"{stem}{way}.csv" for way in ("_lithiation", "_delithiation", "")]
    tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths if path.exists()]
    if not tables:
        raise SystemExit(f"{folder} has no curve named {stem}")
    return [np.interp(GRID, table[:, 0], table[:, 1]) for table in tables]


def lco() -> Floats:
    squares = np.linspace(*LCO_RANGE, len(GRID)) ** 2
    above, below = (np.polyval(terms[::-1], squares) for terms in (LCO_NUMERATOR, LCO_DENOMINATOR))
    return np.asarray(above / below, np.float64)


def source(title: str, materials: dict[str, list[Floats]]) -> str:
    lines = ["", "# From the fits described above.", f"{title}: dict[str, list[ClosedForm]] = {{"]
    for name, curves in materials.items():
        lines.append(f'    "{name}": [')
        for curve in curves:
            form = fit(curve)
            errors_mv = 1000 * (form.voltage_v(GRID) - curve)[8:-8]
            lines.append(f"        ClosedForm(  # {errors_mv.std():.1f} mV rms from 2 to 98 %")
            lines += [f"            {form.highest_v},", f"            {form.lowest_v},"]
            lines += ["            (", *(f"                {row}," for row in form.galleries)]
            lines += ["            ),", "        ),"]
        lines.append("    ],")
    return "\n".join([*lines, "}", ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    negatives, positives = (
        {name: measured(folder, stem) for name, stem in stems.items()}
        for stems in (NEGATIVES, POSITIVES)
    )
    text = source("NEGATIVES", negatives) + source("POSITIVES", positives | {"lco": [lco()]})
    Path(galleries.__file__).with_name("materials.py").write_text(HEADER + text)


if __name__ == "__main__":
    main()
