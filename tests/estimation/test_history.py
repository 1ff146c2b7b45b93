import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.session_mean import combine
from tests.support.logs import holds

DAY_S = 86400.0


def combined(values, half_width=0.03, days_apart=1.0, shared_fraction=0.85):
    order = np.arange(len(values))
    intervals = [Interval.around(value, half_width * value) for value in values]
    return combine(intervals, order * days_apart * DAY_S, order * 100.0, shared_fraction)


def noisy(truth, scatter, seed=0):
    return truth * np.random.default_rng(seed).normal(1, scatter, len(truth))


def test_a_month_is_pooled_but_keeps_the_shared_error():
    results = [combined(noisy(np.full(30, 100.0), 0.01, seed)) for seed in range(30)]
    assert np.mean([abs(result.value - 100) for result, _ in results]) < 0.3
    assert all(0.85 * 0.03 * result.value <= result.half_width < 3.3 for result, _ in results)
    assert sum(disagree for _, disagree in results) <= 1


@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_an_outlier_does_not_move_the_value(count):
    for place in range(count):
        values = noisy(np.full(count, 100.0), 0.005)
        values[place] = 60
        assert combined(values)[0].value == pytest.approx(100, abs=1)


def test_a_last_session_that_differs_may_be_right():
    result, disagree = combined([100, 101, 99, 100, 100, 80])
    assert disagree
    assert holds(result, 80)
    assert holds(result, 100)


def test_two_sessions_that_conflict_are_both_within_reach():
    result, disagree = combined([100, 130], days_apart=0.1)
    assert disagree
    assert holds(result, 100)
    assert holds(result, 130)


@pytest.mark.parametrize(("count", "days_apart"), [(900, 0.2), (40, 5), (12, 15)])
def test_a_whole_life_gives_today_s_value(count, days_apart):
    life = np.linspace(0, 1, count)
    truth = 100 - 12 * life - 35 * life**6
    result, disagree = combined(noisy(truth, 0.003), 0.02, days_apart)
    assert result.value == pytest.approx(truth[-1], rel=0.01)
    assert holds(result, truth[-1])
    assert not disagree


def test_scatter_beyond_the_stated_errors_is_disagreement():
    result, disagree = combined(noisy(np.full(12, 100.0), 0.1))
    assert disagree
    assert result.half_width > 3.5


def test_rough_sessions_do_not_spoil_good_ones():
    values = [Interval.around(100, 3)] * 3 + [Interval.around(90, 20)] * 6
    result, disagree = combine(values, np.arange(9) * 3600.0, np.zeros(9), 0.85)
    assert result.value == pytest.approx(100, abs=0.7)
    assert result.half_width < 3.5
    assert not disagree


@given(
    st.lists(
        st.tuples(st.floats(1e-6, 1e6), st.floats(0, 2), st.floats(0, 1e9), st.floats(0, 1e6)),
        min_size=1,
        max_size=12,
    ),
    st.floats(0, 1),
)
def test_any_history_gives_a_finite_ordered_interval(rows, shared_fraction):
    values = [Interval.around(value, share * value).clipped() for value, share, _, _ in rows]
    _, _, times_s, throughputs_ah = np.array(rows).T
    result, _ = combine(values, times_s, throughputs_ah, shared_fraction)
    assert 0 <= result.lower <= result.value <= result.upper < np.inf
