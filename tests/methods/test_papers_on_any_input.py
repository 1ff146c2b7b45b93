"""Whatever the log or the profile, the papers' methods answer in finite numbers or say why not."""

from contextlib import suppress

import numpy as np
import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.v1.capacity_service_pb2 import AnalyzeChargeRequest, CalibrateCapacityResponse
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import CallError
from cellgauge_services.methods import incremental_capacity as indicators
from cellgauge_services.methods.incremental_capacity.model import fits_of
from cellgauge_services.methods.initial_voltage import calibration as initial_voltage_calibration
from cellgauge_services.methods.initial_voltage import estimation as initial_voltage
from cellgauge_services.methods.voltage_slope import calibration as voltage_slope_calibration
from cellgauge_services.methods.voltage_slope import estimation as voltage_slope
from cellgauge_services.rpc.capacity import analyze_charge
from cellgauge_services.rpc.capacity.response import write_reports
from tests.support.cells import NOMINAL_AH, SimulatedCell, reference_cells
from tests.support.methods import PROFILES, from_evidence, pack_of, references_of, run, select

CYCLE = SimulatedCell(0.9).cycle().columns()
CHARGE = select(CYCLE, CYCLE["current_a"] > 0)
SEEDS = st.integers(0, 2**32)
EXTREMES = (0.0, -1.0, 1e-300, 1e-12, 0.5, 4.0, 1e9, 1e30, -1e30)


def calibrated(cells):
    references, profile = references_of(cells, NOMINAL_AH)
    response = CalibrateCapacityResponse(profile=profile)
    for method in (voltage_slope_calibration, initial_voltage_calibration, indicators):
        with suppress(CallError):
            write_reports(method.calibrate(references, response.profile, Call()), response)
    return response


@pytest.fixture(scope="module")
def profile():
    return calibrated(reference_cells(2, 6)).profile


def mangled(columns, random):
    """Some rows of the log, with noise, rounding, a frozen column or another clock."""
    start = random.integers(len(columns["time_s"]) - 1) * (random.random() < 0.5)
    stop = start + random.choice([1, 2, 3, 5, 20, 1000, 1000, 1000])
    columns = select(columns, slice(start, stop, random.choice([1, 1, 1, 3, 10])))
    for name, values in columns.items():
        columns[name] = [
            values,
            values,
            values + random.normal(0, 10.0 ** random.integers(-4, 0), len(values)),
            values.round(random.integers(0, 3)),
            values * 0 + values[0],
            values * random.choice([1e-6, 0.5, 0.95, 2]),
        ][random.integers(6) * (random.random() < 0.6)]
    return columns


def numbers(message):
    """Where each number of a message is kept, as a function that replaces it."""
    for field, value in message.ListFields():
        if field.message_type:
            for item in value if field.is_repeated else [value]:
                yield from numbers(item)
        elif field.type == field.TYPE_DOUBLE and field.is_repeated:
            for index in range(len(value)):
                yield lambda new, value=value, index=index: value.__setitem__(index, new)
        elif field.type == field.TYPE_DOUBLE:
            yield lambda new, name=field.name: setattr(message, name, new)


def assert_finite(message):
    text = json_format.MessageToJson(message)
    assert "NaN" not in text
    assert "Infinity" not in text


def assert_sound_answers(profile, cycle, charge):
    trials = [
        (voltage_slope.estimate, cycle),
        (from_evidence(initial_voltage.estimate), cycle, True),
    ]
    trials += [(indicators.estimate, charge, indicator) for indicator in range(10)]
    for method, columns, *options in trials:
        with suppress(CallError):
            answer, _ = run(method, columns, pack_of(profile), *options)
            for result in (*answer[:3], answer.soc, answer.soh, answer.age_cycles):
                if result is not None:
                    value, lower, upper = getattr(result, "ohm", result)
                    assert 0 <= lower <= value <= upper < np.inf
    for battery in ({}, {"profile": profile}):
        with suppress(CallError):
            request = AnalyzeChargeRequest(battery=battery, telemetry=charge)
            assert_finite(analyze_charge(request, PROFILES, Call()))


@settings(max_examples=100)
@given(SEEDS)
def test_any_log(profile, seed):
    random = np.random.default_rng(seed)
    assert_sound_answers(profile, mangled(CYCLE, random), mangled(CHARGE, random))


@given(SEEDS)
def test_any_numbers_in_the_profile(profile, seed):
    random, damaged = np.random.default_rng(seed), type(profile)()
    damaged.CopyFrom(profile)
    for replace in random.choice(list(numbers(damaged)), 3):
        replace(random.choice(EXTREMES))
    assert_sound_answers(damaged, CYCLE, CHARGE)


@settings(max_examples=20)
@given(SEEDS)
def test_any_references_give_a_profile_that_opens(seed):
    random = np.random.default_rng(seed)
    cells = [
        {
            "cycles": [
                {
                    "telemetry": mangled(CYCLE, random) if random.random() < 0.5 else CYCLE,
                    "capacity_ah": random.choice([1.8, random.uniform(0.1, 3)]),
                    "resistance_ohm": random.choice([0.03, 1e-300, 1e8]),
                    "age_cycles": random.choice([0, 100, 1e8]),
                }
                for _ in range(random.choice([1, 6, 9]))
            ]
        }
        for _ in range(random.integers(1, 4))
    ]
    cells[0]["cycles"].append({"telemetry": CYCLE})
    response = calibrated(cells)
    assert_finite(response)
    pack = pack_of(response.profile)
    for section, load in (
        ("voltage_slope", lambda: voltage_slope.load(response.profile)),
        ("initial_voltage", lambda: initial_voltage.load(response.profile)),
        ("charge_indicators", lambda: fits_of(pack)),
    ):
        assert not pack.has(section) or load()
