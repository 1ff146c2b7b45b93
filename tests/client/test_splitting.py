import numpy as np
import pytest
from grpc import StatusCode

import cellgauge
from cellgauge import WarningCode
from cellgauge.client import batches, long_logs
from tests.support.estimates import RATED
from tests.support.scripted_server import fail, scripted, status
from tests.support.stack import running_stack
from tests.support.vans import day, joined, rows_of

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


@pytest.fixture(scope="module")
def limited():
    """A gateway that takes fewer samples than a few of the simulated days hold."""
    with running_stack("--max-samples=700", services=["assessment"]) as stack:
        yield stack.address


WEEK = joined([day(number, 0.9 - number / 500) for number in range(7)])


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)], ids=["in order", "reversed"])
@pytest.mark.parametrize("client_knows_limit", [False, True])
def test_a_log_past_the_limit_is_sent_in_parts(
    call, stack, limited, monkeypatch, rows, client_knows_limit
):
    whole = call(stack.address, "assess", WEEK, RATED)
    if client_knows_limit:
        monkeypatch.setattr(long_logs, "PART_SAMPLES", 700)
    parts = call(limited, "assess", rows_of(WEEK, rows), RATED)
    assert WarningCode.WARNING_CODE_SENT_IN_PARTS in [w.code for w in parts.warnings]
    assert parts.soh.value == pytest.approx(whole.soh.value, abs=1e-3)
    assert parts.use.throughput_ah == pytest.approx(whole.use.throughput_ah, rel=1e-3)
    for name in ("end_time_s", "throughput_ah"):
        found, expected = ([getattr(s, name) for s in each.sessions] for each in (parts, whole))
        assert found == pytest.approx(expected, abs=0.02)


def test_a_session_that_is_cut_is_listed_once(call, limited):
    log = day(0, step_s=15)
    assert len(log["time_s"]) > 700
    response = call(limited, "assess_battery", log, RATED)
    assert [session.kind for session in response.capacity_details.sessions] == [2, 1]
    assert response.soh.lower < 0.9 < response.soh.upper


def test_parts_lose_nothing_where_the_clock_starts_again(call, stack, limited):
    days = [day(number, 0.95 - number / 50) for number in range(7)]
    log = joined([each | {"time_s": each["time_s"] - each["time_s"][0]} for each in days])
    whole, parts = (call(address, "assess", log, RATED) for address in (stack.address, limited))
    assert len(parts.sessions) == len(whole.sessions) == 14
    assert parts.soh.value == pytest.approx(whole.soh.value, abs=0.005)


def test_each_part_keeps_the_meter_location_and_its_repairs(call, limited):
    log = {name: values.copy() for name, values in WEEK.items()}
    log["current_a"][[5, -5]] = np.nan
    result = call(limited, "assess", log | {"meter_location": "dc_outlet"}, RATED)
    metered = WarningCode.WARNING_CODE_METERED_OUTSIDE_BATTERY
    assert all(metered in [w.code for w in session.warnings] for session in result.sessions)
    assert [w.count for w in result.warnings if w.field == "telemetry.current_a"][:1] == [2]
