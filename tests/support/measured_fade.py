"""How well the fade and lifetime intervals hold on measured cells.

`python -m tests.support.measured_fade` prints the tables in docs/methods.
"""

import sys
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.models.fade.polyline import crossing
from tests.support.fading import ONE_AH, fit, history, holds, learn_database, learn_fade, predict
from tests.support.measured import FOLDER

SETS = ("severson", "tongji_nca", "rwth", "isu", "unscored/road_cars", "unscored/samsung_50e")
CUTS = (0.25, 0.45, 0.65, 0.85)
FOLDS = 3


class Cell(NamedTuple):
    axis: str
    ages: np.ndarray
    soh: np.ndarray
    conditions: tuple

    def until(self, age):
        kept = self.ages <= age
        return history(self.ages[kept], self.soh[kept], self.axis)

    def end(self, threshold):
        return crossing(self.ages, self.soh, threshold)


def read(data, name):
    table = pd.read_csv(data / f"fade/{name}.csv.gz")
    axis = next(each for each in ("cycles", "days", "throughput_ah") if each in table)
    stated = [each for each in ("temperature_c", "charge_c", "discharge_c") if each in table]
    return [
        Cell(axis, rows[axis].to_numpy(float), rows.soh.to_numpy(), tuple(rows[stated].iloc[0]))
        for _, rows in table.groupby("cell")
    ]


def threshold_of(cells):
    """0.85, or for a set that stopped early, a health that most of it reached."""
    return max(0.85, round(float(np.quantile([cell.soh[-1] for cell in cells], 0.6)), 2))


def summary(cases, asked):
    error, covered = 100 * np.mean(cases, axis=0)
    return {"cases": asked, "answered": 100 * len(cases) / asked, "error": error, "held": covered}


def forecasts(cells, with_profile, step=1):
    """Each cell's end of life from the start of its history, with or without the other folds."""
    threshold, cases, asked = threshold_of(cells), [], 0
    for fold in range(FOLDS):
        battery = {}
        if with_profile:
            others = [cell.until(np.inf) for k, cell in enumerate(cells) if k % FOLDS != fold]
            battery = {"profile": learn_fade(battery=ONE_AH, histories=others).profile}
        for cell in cells[fold :: FOLDS * step]:
            end = cell.end(threshold)
            for past in (cell.until(cut * end) for cut in CUTS if np.isfinite(end)):
                asked += len(past["soh"]) >= 3
                with suppress(DeclinedError):
                    if len(past["soh"]) >= 3:
                        reply = predict(
                            battery=battery,
                            history=past,
                            end_of_life_soh=threshold,
                            sample_count=500,
                        )
                        estimate = getattr(reply, f"end_of_life_{cell.axis}")
                        cases.append((abs(estimate.value / end - 1), holds(estimate, end)))
    return summary(cases, asked)


def bands(cells, step=1):
    """Fit every second point of the first two thirds above 0.75; judge the band on the rest."""
    inside, ahead, knees = [], [], []
    for cell in cells[::step]:
        ages, soh = cell.ages[cell.soh > 0.75], cell.soh[cell.soh > 0.75]
        if len(soh) < 8:
            continue
        whole = fit(histories=[cell.until(np.inf)], curve="FADE_CURVE_LINEAR")
        seen = np.arange(0, 2 * len(soh) // 3, 2)
        reply = fit(histories=[history(ages[seen], soh[seen], cell.axis)], band_ages=ages.tolist())
        band = reply.fits[0].band
        held = (band.lower <= soh[: len(band.ages)]) & (soh[: len(band.ages)] <= band.upper)
        inside.append(held[seen[:-1] + 1].mean())
        ahead += [held[seen[-1] + 1 :].mean()] if len(held) > seen[-1] + 1 else []
        knees.append(whole.fits[0].HasField("knee"))
    shares = {"inside": inside, "ahead": ahead, "knees": knees}
    return {"cells": len(knees), **{name: 100 * np.mean(held) for name, held in shares.items()}}


def similarity(cells, method, until_soh, step=1):
    """One cell's curve, down to `until_soh`, stands in for a datasheet of the next like cell."""
    threshold, cases, asked = threshold_of(cells), [], 0
    ordered = sorted(cells, key=lambda cell: cell.conditions)
    for sheet, cell in list(pairwise(ordered))[::step]:
        end = cell.end(threshold)
        if sheet.conditions != cell.conditions or not np.isfinite(end):
            continue
        asked += 1
        with suppress(DeclinedError):
            curve = {
                "history": sheet.until(sheet.end(until_soh)),
                "conditions": {"discharge_c_rate": 1},
            }
            battery = {"profile": learn_database(battery=ONE_AH, curves=[curve]).profile}
            estimate = predict(
                battery=battery, end_of_life_soh=threshold, method=method, sample_count=300
            ).end_of_life_cycles
            cases.append((abs(estimate.value / end - 1), holds(estimate, end)))
    return summary(cases, asked)


def main(data, parts):
    for name in SETS:
        cells = read(data, name)
        step = len(cells) // 45 + 1
        tables = {
            "profile": partial(forecasts, cells, True, step),
            "alone": partial(forecasts, cells, False, step),
            "bands": partial(bands, cells, step),
        }
        if cells[0].axis == "cycles":
            tables["published"] = partial(similarity, cells, "METHOD_SIMILARITY", 0.8, step)
            tables["spread"] = partial(similarity, cells, None, 0.8, step)
            tables["short"] = partial(similarity, cells, None, 0.92, step)
        for part, measure in tables.items():
            if part in (parts or tables):
                figures = ", ".join(f"{key} {value:.1f}" for key, value in measure().items())
                print(f"{name:22}{part:10}{figures}", flush=True)


if __name__ == "__main__":
    main(FOLDER, sys.argv[1:])
