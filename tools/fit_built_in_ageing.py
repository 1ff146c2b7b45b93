"""Fits the built-in ageing profiles, and writes them to `profiles/builtin/`.

    python -m tools.fit_built_in_ageing

BLAST-Lite, which this installs, gives each cell's published model. That is run under the conditions
that the cell was tested in, and `CalibrateAgeing` is fitted to the simulated tests.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers import BLAST_LITE
from cellgauge import Battery, save_profile
from cellgauge.v1.lifetime_service_pb2 import CalibrateAgeingRequest
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.store import BUILT_IN, ProfileStore
from cellgauge_services.rpc.lifetime import calibrate_ageing

CELL_SPREAD = 0.15
"""Chosen on the measured sets in docs/methods/ageing.md, which leave about this. Simulated tests
show no spread between cells, and none of their model's own error."""
OTHER_TYPE_SPREAD = 0.7  # Chosen on BLAST-Lite's other graphite cells, and the measured sets.
LOWEST_SOH = 0.75  # Assumed: the published models were fitted to no less.
STORED_SOCS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)  # Assumed.
WINDOWS = ((0.0, 1.0), (0.1, 0.9), (0.2, 0.8), (0.3, 0.7))  # Assumed.


class Cell(NamedTuple):
    model: str
    capacity_ah: float
    source: str
    days: int
    stored_c: tuple[float, ...]
    cycled_c: tuple[float, ...]
    rates: tuple[tuple[float, float], ...]
    """Of charge and of discharge."""
    least_depth: float
    """Of the cycles that the cell was tested with. Shallower ones follow its model's own guess."""


# From BLAST-Lite's account of each cell's tests.
CELLS = {
    "ageing-lfp": Cell(
        "Lfp_Gr_SonyMurata3Ah_Battery",
        3.0,
        "Sony-Murata 3 Ah LFP cell, tested by Naumann et al. 2018 and 2020",
        885,
        (10, 25, 40, 60),
        (25, 40),
        ((0.2, 0.2), (0.5, 0.5), (1, 1)),
        0.8,
    ),
    "ageing-nmc": Cell(
        "Nmc622_Gr_DENSO50Ah_Battery",
        50.0,
        "DENSO 50 Ah NMC622 cell, as published by Smith et al. 2021",
        495,
        (10, 25, 45, 60),
        (10, 25, 45),
        ((0.33, 1), (1, 1)),
        0.1,
    ),
    "ageing-nca": Cell(
        "Nca_Gr_Panasonic3Ah_Battery",
        3.2,
        "Panasonic NCR18650B NCA cell, tested by Keil et al. 2016 and Preger et al. 2020",
        300,
        (25, 40, 50),
        (15, 25, 35),
        ((0.5, 0.5), (0.5, 1), (0.5, 2)),
        0.8,
    ),
}


def duty(low: float, high: float, rates: tuple[float, float], celsius: float) -> dict[str, Any]:
    """About a day of cycles or of storage, in steps short enough for BLAST-Lite's sums."""
    hours = (high - low) / np.array(rates) if high > low else np.array([12.0, 12.0])
    count = max(round(24 / hours.sum()), 1)
    corners_s = 3600 * np.r_[0, np.cumsum(np.tile(hours, count))]
    places = np.arange(0, 2 * count + 0.01, 1 / 8)
    time_s = np.interp(places, np.arange(len(corners_s)), corners_s)
    soc = np.interp(time_s, corners_s, np.resize([low, high], len(corners_s)))
    return {"time_s": time_s.tolist(), "soc": soc.tolist(), "temperature_c": [celsius] * len(soc)}


def simulated_tests(cell: Cell) -> list[Any]:
    duties = [duty(soc, soc, (1, 1), c) for soc, c in product(STORED_SOCS, cell.stored_c)]
    duties += [duty(*w, rates, c) for w, rates, c in product(WINDOWS, cell.rates, cell.cycled_c)]
    task = {"model": cell.model, "days": cell.days, "is_constant": True}
    tests = []
    for each, life in zip(
        duties, BLAST_LITE.run([task | {"duty": d} for d in duties]), strict=True
    ):
        days, soh = np.array([life["days"], life["soh"]])[:, ::14]
        kept = soh >= LOWEST_SOH
        tests.append({"duty": each, "history": {"days": days[kept], "soh": soh[kept]}})
    return tests


def main() -> None:
    for name, cell in CELLS.items():
        battery = Battery(nominal_capacity_ah=cell.capacity_ah)
        request = CalibrateAgeingRequest(battery=battery, tests=simulated_tests(cell))
        response = calibrate_ageing(request, ProfileStore(), Call())
        profile = response.profile
        profile.description = (
            f"Ageing of the {cell.source}. Fitted to its model in NREL's BLAST-Lite "
            f"{BLAST_LITE.version} (BSD licence). For any other cell it is only a guide."
        )
        profile.ageing.cell_spread = max(profile.ageing.cell_spread, CELL_SPREAD)
        profile.ageing.other_type_spread = OTHER_TYPE_SPREAD
        depth = profile.ageing.cycling.depth
        depth.min = max(depth.min, cell.least_depth)
        save_profile(profile, BUILT_IN / f"{name}.json")
        for error in response.held_out_errors:
            print(f"{name}, {error.cases}: {100 * error.mean_absolute_error:.2f} points held out")


if __name__ == "__main__":
    main()
