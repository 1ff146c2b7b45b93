"""Whatever is sent to the fade and lifetime services gets a finite answer or a coded error."""

from contextlib import suppress

import numpy as np
from google.protobuf.json_format import MessageToJson
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.errors import CallError
from cellgauge_services.profiles import format as profile_format
from tests.support import fading

ODD = st.sampled_from(
    [0, -1, 1e-300, 1e-9, 1e-3, 0.5, 0.8, 0.95, 1, 2, 300, 1e7, 1e30, np.nan, np.inf]
)
AXES = st.sampled_from(["cycles", "days", "throughput_ah"])
AGE = st.lists(st.tuples(AXES, st.sampled_from([0, 1e-9, 50, 400, 1e4])), max_size=3).map(dict)


@st.composite
def histories(draw):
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


PREDICTIONS = st.fixed_dictionaries(
    {"sample_count": st.sampled_from([1, 40])},
    optional={
        "method": st.sampled_from([0, 0, 12, 14, 15, 16]),
        "end_of_life_soh": st.sampled_from([0.02, 0.7, 0.9, 0.999]),
        "horizon": AGE,
        "risk_ages": st.lists(AGE.filter(bool), max_size=3),
        "usage": st.sampled_from(
            [{"cycles_per_day": pace} for pace in (0, 1e-8, 2)]
            + [{"start_soc": {"min": 0, "max": 0.1}}]
        ),
    },
)
SOH = st.sampled_from([None, 0.5, 0.91, 1, 1.2])
TODAYS = st.fixed_dictionaries({"history": histories()}) | st.fixed_dictionaries(
    {"current_soh": SOH, "current_age": AGE}
)
BATTERIES = st.sampled_from([{}, fading.SONY, fading.SAMSUNG])


def numbers(message):
    """Every place in a message that holds a number."""
    for field, value in message.ListFields():
        for index, item in enumerate(value) if field.is_repeated else [(None, value)]:
            if field.message_type:
                yield from numbers(item)
            elif isinstance(item, float):
                yield message, field.name, index, item


def answer(rpc, **fields):
    with suppress(CallError):
        reply = rpc(**fields)
        assert np.isfinite([value for *_, value in numbers(reply)]).all()
        for name in ("end_of_life_cycles", "remaining_cycles", "remaining_days"):
            if estimate := getattr(reply, name, None):
                assert 0 <= estimate.lower <= estimate.value <= estimate.upper
        return reply
    return None


@given(
    st.lists(histories(), min_size=1, max_size=3),
    st.integers(0, 5),
    st.sampled_from([[], [0, 1e7]]),
)
def test_fit(cells, curve, band_ages):
    answer(fading.fit, histories=cells, curve=curve, band_ages=band_ages)


@settings(max_examples=4 * settings().max_examples)
@given(BATTERIES, TODAYS, PREDICTIONS)
def test_predict(battery, today, fields):
    answer(fading.predict, battery=battery, **today, **fields)


@given(st.lists(histories(), min_size=4, max_size=7), TODAYS, PREDICTIONS)
def test_a_calibration_makes_a_profile_that_opens_and_answers(cells, today, fields):
    curves = [
        {"history": cell, "conditions": {"discharge_c_rate": 1 + index % 3}}
        for index, cell in enumerate(cells)
    ]
    for reply in (
        answer(fading.learn_fade, battery=fading.ONE_AH, histories=cells),
        answer(fading.learn_database, battery=fading.ONE_AH, curves=curves),
    ):
        if reply is not None:
            profile = profile_format.from_json(MessageToJson(reply.profile).encode())
            answer(fading.predict, battery={"profile": profile}, **today, **fields)


@given(BATTERIES.filter(bool), st.integers(0, 10_000), ODD, TODAYS, PREDICTIONS)
def test_a_damaged_profile(battery, position, value, today, fields):
    profile = Profile()
    profile.CopyFrom(fading.PROFILES.find(battery["profile_name"], "").message)
    places = list(numbers(profile))
    message, name, index, _ = places[position % len(places)]
    if index is None:
        setattr(message, name, value)
    else:
        getattr(message, name)[index] = value
    answer(fading.predict, battery={"profile": profile}, **today, **fields)
