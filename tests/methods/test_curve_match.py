"""Curve matching on measured cells that its calibration never saw."""

import json

import numpy as np
import pandas as pd
import pytest

from cellgauge.v1.capacity_service_pb2 import CalibrateCapacityRequest
from tests.support.estimates import capacity, declined, width
from tests.support.logs import holds
from tests.support.stack import call_rpc

ELECTRICAL = ("time_s", "current_a", "voltage_v")


def columns(rows):
    return {name: rows[name].to_numpy() for name in ELECTRICAL}


def calibrate_and_hold_out(channel, folder):
    """The battery calibrated without the first fold, and that fold's charges with their SOH."""
    facts = json.loads((folder / "set.json").read_text())
    nominal_ah = facts["nominal_capacity_ah"]
    labels = pd.read_csv(folder / "cycles.csv").query("usable")
    known, unseen = [], []
    for cell, table in labels[labels.capacity_ah > facts["lowest_soh"] * nominal_ah].groupby(
        "cell"
    ):
        log = pd.read_parquet(folder / f"{cell}.parquet").groupby("cycle")
        chosen = table.iloc[:: max(1, len(table) // 25)]
        cycles = [(log.get_group(row.cycle), row.capacity_ah) for row in chosen.itertuples()]
        if cell in facts["folds"][0]:
            unseen += [(rows[rows.run == "charge"], ah / nominal_ah) for rows, ah in cycles]
        else:
            known.append(
                {"cycles": [{"telemetry": columns(r), "capacity_ah": a} for r, a in cycles]}
            )
    battery = {"nominal_capacity_ah": nominal_ah}
    profile = call_rpc(channel, CalibrateCapacityRequest(battery=battery, cells=known)).profile
    return {"profile": profile}, unseen


def middle(rows):
    moved = (rows.current_a * rows.time_s.diff().fillna(0)).cumsum()
    return columns(rows[(moved / moved.max()).between(0.25, 0.7)])


@pytest.fixture(scope="module")
def sets(channel, data):
    names = ("calce", "a123")
    return {name: calibrate_and_hold_out(channel, data / "cells" / name) for name in names}


def test_intervals_hold_and_a_flat_curve_widens_them(channel, sets):
    widths = {}
    for name, (battery, unseen) in sets.items():
        answers = [(capacity(channel, battery, middle(rows)).soh, soh) for rows, soh in unseen]
        assert np.mean([holds(*answer) for answer in answers]) >= 0.8
        widths[name] = np.median([width(estimate) for estimate, _ in answers])
    assert widths["calce"] < 0.08
    assert widths["a123"] > 2 * widths["calce"]


@pytest.mark.parametrize(("known", "other"), [("calce", "a123"), ("a123", "calce")])
def test_another_chemistry_is_declined(channel, sets, known, other):
    nominal_ah = sets[other][0]["profile"].nominal_capacity_ah
    battery = {**sets[known][0], "nominal_capacity_ah": nominal_ah}
    for rows, _ in sets[other][1][:5]:
        assert "profile" in declined(capacity, channel, battery, middle(rows))
