import numpy as np
import pytest
from grpc import StatusCode

import cellgauge
from cellgauge.client import batches, long_logs
from tests.support.scripted_server import fail, scripted, status

BATTERY = cellgauge.Battery(nominal_capacity_ah=100)


def estimate(value, half_width=0.01):
    return {"value": value, "lower": value - half_width, "upper": value + half_width}


def echo_batches(sizes, most_items=10_000):
    """Answers each item with its first time, and declines those that start at 3."""

    def answer(request, context):
        if len(request.requests) > most_items:
            fail(context, StatusCode.RESOURCE_EXHAUSTED, "LIMIT_EXCEEDED", "requests")
        assert request.battery == BATTERY
        sizes.append(len(request.requests))
        declined = {"error": status(StatusCode.FAILED_PRECONDITION, "INSUFFICIENT_DATA")}
        starts = [item.telemetry.time_s[0] for item in request.requests]
        return {
            "results": [declined if t == 3 else {"response": {"soc": estimate(t)}} for t in starts]
        }

    return answer


def test_a_long_batch_keeps_its_order_and_one_bad_item_spoils_nothing(call):
    logs = ({"time_s": "bad" if n == 5 else [n]} for n in range(2500))
    sizes = []
    with scripted(BatchEstimateState=echo_batches(sizes)) as address:
        results = call(address, "batch_estimate_state", logs, BATTERY)
    assert sizes == [999, 1000, 500]
    assert isinstance(results[3], cellgauge.DeclinedError)
    assert results[5].field == "telemetry.time_s"
    assert all(results[n].soc.value == n for n in range(2500) if n not in (3, 5))


def test_batches_are_split_by_size(call, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 20_000)
    sizes = []
    with scripted(BatchEstimateState=echo_batches(sizes)) as address:
        call(address, "batch_estimate_state", [{"time_s": np.arange(1000)}] * 5, BATTERY)
        assert call(address, "batch_estimate_state", [], BATTERY) == []
    assert sizes == [2, 2, 1]


def test_lower_limits_are_found_and_an_oversize_item_fails_alone(call):
    logs = [{"time_s": np.arange(10 + n, 5000 if n == 7 else 30)} for n in range(12)]
    with scripted(message_bytes=10_000, BatchEstimateState=echo_batches([], 4)) as address:
        results = call(address, "batch_estimate_state", logs, BATTERY)
    assert isinstance(results.pop(7), cellgauge.LimitExceededError)
    assert [result.soc.value for result in results] == [n for n in range(10, 22) if n != 17]


def limited(most_samples):
    def capacity(request, context):
        time_s = request.telemetry.time_s
        if len(time_s) > most_samples:
            fail(context, StatusCode.RESOURCE_EXHAUSTED, "LIMIT_EXCEEDED", "telemetry")
        session = {"start_time_s": time_s[0], "end_time_s": time_s[-1], "throughput_ah": 10}
        return {"capacity_ah": estimate(time_s[-1]), "sessions": [session]}

    def state(request, context):
        return {"soc": capacity(request, context)["capacity_ah"]}

    return {"EstimateCapacity": capacity, "EstimateState": state}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("client_knows_limit", [False, True])
def test_a_log_past_the_limit_is_cut_at_its_gap(
    call, monkeypatch, newest_first, client_knows_limit
):
    if client_knows_limit:
        monkeypatch.setattr(long_logs, "PART_SAMPLES", 600)
    time_s = np.r_[np.arange(450), 5000 + np.arange(550)][:: -1 if newest_first else 1]
    with scripted(**limited(600)) as address:
        result = call(address, "assess", {"time_s": time_s, "current_a": np.ones(1000)})
    spans = [(s.start_time_s, s.end_time_s, s.throughput_ah) for s in result.sessions]
    assert spans == [(0, 449, 10), (5000, 5549, 20)]
    assert result.capacity_ah.value == result.soc.value == 5549
    assert [w.code for w in result.warnings] == [cellgauge.WarningCode.WARNING_CODE_SENT_IN_PARTS]


def test_each_part_of_a_long_log_keeps_the_meter_location(call, monkeypatch):
    monkeypatch.setattr(long_logs, "PART_SAMPLES", 300)
    log = cellgauge.to_telemetry(time_s=np.arange(1000), meter_location="dc_outlet")
    seen = []

    def answer(request, context):
        seen.append(request.telemetry.meter_location)
        return {"capacity_ah": estimate(90)}

    with scripted(EstimateCapacity=answer) as address:
        call(address, "assess", log, BATTERY)
    assert len(seen) > 3
    assert set(seen) == {log.meter_location}
