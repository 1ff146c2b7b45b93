"""A string's capacity is the usable one, by every method and in both services."""

import pandas as pd
import pytest

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_cli.display.verdict import imbalance_sentence
from tests.support.estimates import RATED, capacity, state
from tests.support.logs import holds
from tests.support.strings import string

SIX = {"series_cell_count": 6}
EITHER_WAY = pytest.mark.parametrize("each_cell", [True, False], ids=["each cell", "extremes"])


def is_called_unequal(response):
    return any(each.code == codes.WARNING_CODE_CELLS_UNEQUAL for each in response.warnings)


@EITHER_WAY
@pytest.mark.parametrize("fault", [{"behind": 0.1}, {"soh": 0.8}], ids=["behind", "weak"])
def test_a_profile_gives_the_usable_capacity(channel, calibrated, fault, each_cell):
    made = string(start=0.15, end=0.85, **fault)
    response = capacity(channel, calibrated | SIX, made.telemetry(each_cell))
    assert response.capacity_ah.value == pytest.approx(made.usable_ah, rel=0.035)
    assert holds(response.capacity_ah, made.usable_ah)
    assert response.sessions[0].capacity_ah.value < 0.95 * made.mean_ah
    assert is_called_unequal(response)
    gain = response.cell_imbalance.recoverable_capacity_ah
    assert gain.value == pytest.approx(made.recoverable_ah, abs=0.03)
    assert holds(gain, made.recoverable_ah)
    assert state(channel, calibrated | SIX, made.telemetry(each_cell)).soh == response.soh


def test_a_balanced_string_loses_nothing(channel, calibrated):
    made = string(start=0.15, end=0.85)
    response = capacity(channel, calibrated | SIX, made.telemetry())
    plain = capacity(channel, calibrated | SIX, made.columns)
    assert response.capacity_ah.value == pytest.approx(plain.capacity_ah.value, rel=0.003)
    assert not is_called_unequal(response)


def test_a_format_1_profile_keeps_its_answer_and_is_warned(channel, calibrated):
    profile = Profile.FromString(calibrated["profile"].SerializeToString())
    profile.format_version = 1
    made, battery = string(behind=0.1, start=0.15, end=0.85), {"profile": profile} | SIX
    response = capacity(channel, battery, made.telemetry())
    assert response.capacity_ah == capacity(channel, battery, made.columns).capacity_ah
    assert is_called_unequal(response)


@EITHER_WAY
def test_a_whole_discharge_ends_with_its_first_empty_cell(channel, each_cell):
    made = string(behind=0.1)
    response = capacity(channel, RATED, made.telemetry(each_cell))
    assert response.capacity_ah.value == pytest.approx(made.usable_ah, rel=0.015)
    assert holds(response.cell_imbalance.recoverable_capacity_ah, made.recoverable_ah)
    assert "Balancing the cells would recover 0.1" in imbalance_sentence(response.cell_imbalance)
    assert all(holds(cell.capacity_ah, made.mean_ah) for cell in response.cells)


def test_a_short_flat_stretch_leaves_the_gain_unset_and_says_so(channel):
    response = capacity(channel, RATED | SIX, string(behind=0.1, start=0.5, end=0.48).telemetry())
    assert not response.cell_imbalance.HasField("recoverable_capacity_ah")
    assert "cell_imbalance.recoverable_capacity_ah" in {each.field for each in response.warnings}
    assert "Balancing" not in imbalance_sentence(response.cell_imbalance)


def test_a_measured_string(channel, data):
    folder = data / "field/whole_string"
    logs = pd.read_parquet(folder / "cases.parquet").groupby("log")
    for case in pd.read_csv(folder / "cases.csv").itertuples():
        rows = logs.get_group(case.log)
        telemetry = {name: rows[name] for name in ("time_s", "current_a", "voltage_v")}
        cells = [{"voltage_v": rows[name]} for name in rows.filter(regex=r"^cell_\d")]
        response = capacity(channel, SIX, telemetry | {"cell_voltages": cells})
        assert response.capacity_ah.value == pytest.approx(case.capacity_ah, rel=0.015)
        assert 1 < response.cell_imbalance.recoverable_capacity_ah.value < 4
