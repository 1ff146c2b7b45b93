"""A batch runs its routine items through the kernels together, and answers as single calls do."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge import Method, to_dict
from cellgauge.v1.state_service_pb2 import BatchEstimateStateRequest, EstimateStateRequest
from cellgauge_services.core.blobs import Blobs
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import many_states
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.state import SERVICE
from cellgauge_services.runtime.metrics import TALLY
from tests.support.drives import driving, part, simulate
from tests.support.stack import call_rpc

DRIVES = [simulate(driving(4000, seed), soc=0.95, room_c=12 + 4 * seed) for seed in range(3)]


def set_value(name, value):
    def spoil(item):
        if len(column := getattr(item.telemetry, name)):
            column[len(column) // 2] = value

    return spoil


def scale(name, factor):
    def spoil(item):
        getattr(item.telemetry, name)[:] = np.multiply(getattr(item.telemetry, name), factor)

    return spoil


def shift(name, amount):
    def spoil(item):
        getattr(item.telemetry, name)[:] = np.add(getattr(item.telemetry, name), amount)

    return spoil


FAULTS = [
    *(set_value(name, v) for name in ("current_a", "voltage_v") for v in (0, np.nan, 65535, 2.6)),
    *(set_value("temperature_c", value) for value in (-40, np.nan, 70)),
    *(set_value("time_s", value) for value in (0, np.nan)),
    *(scale(name, factor) for name in ("current_a", "voltage_v") for factor in (-1, 0, 1.1, 1000)),
    *(shift("time_s", seconds) for seconds in (-30, 200, 1e5, -1e5)),
    *(shift("temperature_c", kelvin) for kelvin in (-12, 40)),
    lambda item: item.telemetry.ClearField("voltage_v"),
    lambda item: item.telemetry.current_a.append(1),
    lambda item: item.telemetry.power_w.extend(item.telemetry.current_a),
    lambda item: setattr(item.telemetry, "meter_location", 2),
    lambda item: setattr(item, "resume_token", item.resume_token[:-9]),
    lambda item: setattr(item, "resume_token", b""),
    lambda item: setattr(item, "method", Method.METHOD_CURVE_MATCH),
    lambda item: setattr(item.battery, "nominal_capacity_ah", 2),
    lambda item: setattr(item, "resume_token", item.resume_token[:20] + item.resume_token[:19:-1]),
    lambda item: setattr(item, "method", -1),
    lambda item: setattr(item.telemetry, "meter_location", -1),
    lambda item: item.telemetry.cell_voltages.add(voltage_v=item.telemetry.voltage_v),
    lambda item: item.ClearField("telemetry"),
    # Fields of a later release, and known numbers with another wire type.
    *(
        lambda item, field=field, is_nested=is_nested: (
            item.telemetry if is_nested else item
        ).MergeFromString(field)
        for field in (b"\xf8\x07\x01", b"\x10\xff\xff\x7f", b"\x25\0\0\0\0")
        for is_nested in (False, True)
    ),
]


def minutes(channel, battery, step, without, method=0):
    """Items of six samples, each with the token of the drive before it."""
    logs = [part(drive, slice(None, None, step), without=without) for drive in DRIVES]
    cuts = [
        (log, cut) for log in logs for cut in np.linspace(6, len(log["time_s"]) - 9, 8, dtype=int)
    ]
    earlier = [{"telemetry": part(log, slice(cut), ()), "method": method} for log, cut in cuts]
    results = call_rpc(
        channel, BatchEstimateStateRequest(battery=battery, requests=earlier)
    ).results
    return [
        EstimateStateRequest(
            telemetry=part(log, slice(cut, cut + 6), ()),
            resume_token=result.response.resume_token,
            method=method,
        )
        for (log, cut), result in zip(cuts, results, strict=True)
    ]


def rounded(value):
    if isinstance(value, dict):
        return {name: rounded(each) for name, each in value.items()}
    return round(value, 10) if isinstance(value, float) else value


@settings(max_examples=25)
@given(
    step=st.sampled_from([1, 10]),
    without=st.sampled_from([("soc",), ("soc", "temperature_c"), ()]),
    method=st.sampled_from([0, Method.METHOD_CIRCUIT_FILTER]),
    faults=st.dictionaries(st.integers(0, 23), st.sampled_from(FAULTS), max_size=12),
)
def test_each_item_is_answered_as_it_would_be_alone(channel, gauge, step, without, method, faults):
    battery = {"profile": gauge.calibration.profile}
    items = minutes(channel, battery, step, without, method)
    for index, spoil in faults.items():
        spoil(items[index])

    def results(items):
        return call_rpc(channel, BatchEstimateStateRequest(battery=battery, requests=items)).results

    # The first item of each kind takes the single call's way, so the sound ones go first.
    together = results([*minutes(channel, battery, step, without, method), *items])[len(items) :]
    for item, result in zip(items, together, strict=True):
        assert rounded(to_dict(result)) == rounded(to_dict(results([item])[0]))


@pytest.mark.parametrize("step", [1, 10])
def test_ordinary_driving_is_routine(channel, gauge, step):
    items = minutes(channel, {"profile": gauge.calibration.profile}, step, ("soc",))
    found = many_states.estimate(
        Blobs.of([item.telemetry.SerializeToString() for item in items]),
        np.array([item.method for item in items]),
        Blobs.of([item.resume_token for item in items]),
        gauge.pack,
    )
    is_routine = found.kinds != many_states.NOT_ROUTINE
    assert is_routine.sum() >= 0.8 * len(items)
    for item in items:
        item.battery.profile.CopyFrom(gauge.calibration.profile)
    alone = [call_rpc(channel, item) for item in items]
    assert np.isfinite(found.soh[is_routine]).any() == any(one.HasField("soh") for one in alone)


def test_routine_items_are_counted_as_single_calls_are(channel, gauge):
    battery = {"profile": gauge.calibration.profile}
    items = minutes(channel, battery, 10, ("soc", "temperature_c"))
    answer, profiles = SERVICE.handlers["BatchEstimateState"], ProfileStore()

    def totals():
        samples = (sample for family in TALLY.families() for sample in family.samples)
        return Counter({(each.name, *each.labels.values()): each.value for each in samples})

    def counted(batches):
        before = totals()
        for batch in batches:
            answer(BatchEstimateStateRequest(battery=battery, requests=batch), profiles, Call())
        return dict(totals() - before)

    together = counted([items])
    assert together["cellgauge_estimates_total", "EstimateState", "CIRCUIT_FILTER"] == len(items)
    assert together == pytest.approx(counted([item] for item in items))
