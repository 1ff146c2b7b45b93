"""Whatever is sent to the fade and lifetime services gets a finite answer or a coded error.

An error proves little, so each test also demands that a fair share of its calls is answered.
"""

from collections import defaultdict

import numpy as np
import pytest
from google.protobuf.json_format import MessageToJson
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.v1.common_pb2 import Method
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.errors import CallError
from cellgauge_services.estimation.policy import LIFE_METHODS
from cellgauge_services.profiles import format as profile_format
from tests.support import fading
from tests.support.duties import commute

FAIR_SHARE = 1 / 3
CODES = [method.code for method in LIFE_METHODS]

ODD = st.sampled_from(
    [0, -1, 1e-300, 1e-9, 1e-3, 0.5, 0.8, 0.95, 1, 2, 300, 1e7, 1e30, np.nan, np.inf]
)
AXES = st.sampled_from(["cycles", "days", "throughput_ah"])
AGE = st.lists(st.tuples(AXES, st.sampled_from([0, 1e-9, 50, 400, 1e4])), max_size=3).map(dict)


@st.composite
def odd_histories(draw):
    count, random = (
        draw(st.sampled_from([1, 2, 3, 4, 6, 12, 90])),
        np.random.default_rng(draw(st.integers(0, 999))),
    )
    steps = draw(
        st.sampled_from([np.ones(count), random.integers(0, 2, count), random.random(count) ** 12])
    )
    ages = draw(st.sampled_from([0, 0, 500])) + (np.cumsum(steps) - steps[0]) * draw(
        st.sampled_from([1e-6, 1, 50])
    )
    soh = 1 - draw(st.sampled_from([0, -0.1, 0.05, 0.15, 0.9])) * np.linspace(0, 1, count) ** 2
    soh += random.normal(0, draw(st.sampled_from([0, 0.002, 0.2])), count)
    if draw(st.booleans()):
        soh[random.integers(count)] = draw(ODD)
    columns = dict.fromkeys(draw(st.sets(AXES, max_size=2)) | {"cycles"}, ages.tolist())
    return {**columns, "soh": soh.tolist(), "soh_basis": draw(st.sampled_from([0, 0, 0, 1]))}


@st.composite
def fading_histories(draw):
    """Simulated cells that do fade, now and then with one odd reading."""
    life = draw(st.sampled_from([40, 700, 900, 1200]))
    count = draw(st.sampled_from([4, 12, 90]))
    ages = np.linspace(0, draw(st.sampled_from([0.3, 0.8, 1.05])) * life, count)
    random = np.random.default_rng(draw(st.integers(0, 999)))
    soh = fading.kneed(ages, life) + random.normal(0, draw(st.sampled_from([0, 0.002])), count)
    if draw(st.integers(0, 3)) == 3:
        soh[random.integers(count)] = draw(ODD)
    return fading.history(ages, soh)


@st.composite
def odd_duties(draw):
    count = draw(st.sampled_from([2, 3, 9, 300]))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    soc = 0.5 + draw(st.sampled_from([0, 1e-9, 0.01, 0.5])) * random.uniform(-1, 1, count)
    soc[-1] = soc[0]
    columns = {
        "time_s": np.cumsum(random.random(count) ** 3) * draw(st.sampled_from([1, 3e3, 1e5, 1e8])),
        "soc": soc,
        "temperature_c": random.normal(25, draw(st.sampled_from([0, 5, 40])), count),
    }
    if draw(st.integers(0, 3)) == 3:
        columns[draw(st.sampled_from(list(columns)))][random.integers(count)] = draw(ODD)
    return columns


HISTORIES = fading_histories() | odd_histories()
UNDER_A_DUTY = st.fixed_dictionaries(
    {
        "usage": st.fixed_dictionaries({"duty": st.just(commute()) | odd_duties()}),
        "sample_count": st.sampled_from([1, 40]),
        "forecast_days": st.lists(st.sampled_from([0, 1e-9, 400, 18250]), max_size=3),
    }
)
PREDICTIONS = st.fixed_dictionaries(
    {"sample_count": st.sampled_from([1, 40])},
    optional={
        "method": st.sampled_from([0, 0, 0, *CODES]),
        "end_of_life_soh": st.sampled_from([0.02, 0.7, 0.9, 0.999]),
        "horizon": st.just({"cycles": 5000}) | AGE,
        "risk_ages": st.lists(AGE.filter(bool), max_size=3),
        "usage": st.sampled_from(
            [{"cycles_per_day": pace} for pace in (0, 1e-8, 2)]
            + [{"start_soc": {"min": 0, "max": 0.1}}]
        ),
    },
)
SOH = st.sampled_from([None, 0.5, 0.91, 1, 1.2])
TODAYS = (
    st.fixed_dictionaries({"history": fading_histories()})
    | st.fixed_dictionaries({"history": HISTORIES})
    | st.fixed_dictionaries({"current_soh": SOH, "current_age": AGE})
)
BUILT_IN = [fading.SONY, fading.SAMSUNG]


def numbers(message):
    """Every place in a message that holds a number."""
    for field, value in message.ListFields():
        for index, item in enumerate(value) if field.is_repeated else [(None, value)]:
            if field.message_type:
                yield from numbers(item)
            elif isinstance(item, float):
                yield message, field.name, index, item


class Calls:
    """Makes calls, checks each answer, and keeps it; a coded error is kept as None."""

    def __init__(self):
        self.replies = defaultdict(list)

    def make(self, rpc, **fields):
        try:
            reply = getattr(fading, rpc)(**fields)
        except CallError:
            reply = None
        else:
            assert np.isfinite([value for *_, value in numbers(reply)]).all()
            for name in ("end_of_life_cycles", "remaining_cycles", "remaining_days"):
                if estimate := getattr(reply, name, None):
                    assert 0 <= estimate.lower <= estimate.value <= estimate.upper
        self.replies[rpc].append(reply)
        return reply

    def answered_share(self, rpc):
        replies = self.replies[rpc]
        return sum(reply is not None for reply in replies) / len(replies)

    def forecasting_methods(self):
        """Those that ran: a battery already past its end is answered without any."""
        replies = filter(None, self.replies["predict"])
        return {reply.method for reply in replies if not reply.end_of_life_reached}


@pytest.fixture
def calls():
    return Calls()


def test_fit(calls):
    @given(
        st.lists(HISTORIES, min_size=1, max_size=3),
        st.integers(0, 5),
        st.sampled_from([[], [0, 1e7]]),
    )
    def fit(cells, curve, band_ages):
        calls.make("fit", histories=cells, curve=curve, band_ages=band_ages)

    fit()
    assert calls.answered_share("fit") >= FAIR_SHARE


@pytest.fixture(scope="module")
def full_battery():
    """One whose profile has what every method needs."""
    cells = fading.kneed_batch(np.geomspace(700, 1400, 8))
    profile = fading.learn_fade(battery=fading.SONY, histories=cells).profile
    profile.ageing.CopyFrom(fading.PROFILES.find("ageing-nmc", "").message.ageing)
    return {"profile": profile}


@pytest.mark.parametrize("code", [0, *CODES], ids=Method.Name)
def test_predict(calls, full_battery, code):
    @settings(max_examples=3 * settings().max_examples)
    @given(
        st.just(full_battery) | st.sampled_from([{}, *BUILT_IN, {"profile_name": "ageing-lfp"}]),
        TODAYS,
        UNDER_A_DUTY if code == Method.METHOD_CALENDAR_AND_CYCLE else PREDICTIONS | UNDER_A_DUTY,
    )
    def predict(battery, today, fields):
        calls.make("predict", battery=battery, **today, **{**fields, "method": code})

    predict()
    assert calls.answered_share("predict") >= FAIR_SHARE
    assert calls.forecasting_methods()
    assert not code or calls.forecasting_methods() == {code}


def test_a_calibration_makes_a_profile_that_opens_and_answers(calls):
    @given(st.lists(HISTORIES, min_size=4, max_size=7), TODAYS, PREDICTIONS)
    def calibrate_and_predict(cells, today, fields):
        curves = [
            {"history": cell, "conditions": {"discharge_c_rate": 1 + index % 3}}
            for index, cell in enumerate(cells)
        ]
        for reply in (
            calls.make("learn_fade", battery=fading.ONE_AH, histories=cells),
            calls.make("learn_database", battery=fading.ONE_AH, curves=curves),
        ):
            if reply is not None:
                profile = profile_format.from_json(MessageToJson(reply.profile).encode())
                calls.make("predict", battery={"profile": profile}, **today, **fields)

    calibrate_and_predict()
    for rpc in ("learn_fade", "learn_database", "predict"):
        assert calls.answered_share(rpc) >= FAIR_SHARE, rpc
    assert calls.forecasting_methods()


def test_a_damaged_profile(calls):
    """Gross damage is rightly refused, so each number is also just nudged."""

    @given(st.sampled_from(BUILT_IN), st.integers(0, 10_000), ODD, TODAYS, PREDICTIONS)
    def predict(battery, position, odd, today, fields):
        profile = Profile()
        profile.CopyFrom(fading.PROFILES.find(battery["profile_name"], "").message)
        places = list(numbers(profile))
        message, name, index, sound = places[position % len(places)]
        for value in (odd, 0.9999 * sound):
            if index is None:
                setattr(message, name, value)
            else:
                getattr(message, name)[index] = value
            calls.make("predict", battery={"profile": profile}, **today, **fields)
            calls.make("predict", battery={"profile": profile}, sample_count=1)

    predict()
    assert calls.answered_share("predict") >= FAIR_SHARE
    assert calls.forecasting_methods()
