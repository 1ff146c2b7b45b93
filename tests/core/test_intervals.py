import pytest
from scipy import stats

from cellgauge_services.core.intervals import Interval, merge, student_t90


@pytest.mark.parametrize("degrees", [1, 2, 3, 5, 10, 100])
def test_student_t_matches_scipy(degrees):
    assert student_t90(degrees) == pytest.approx(stats.t.ppf(0.95, degrees), rel=0.005)


def test_agreeing_methods_are_no_narrower_than_the_best():
    merged, disagree = merge([Interval.around(1.0, 0.02), Interval.around(1.01, 0.04)])
    assert merged.value == pytest.approx(1.002)
    assert merged.half_width == pytest.approx(0.02)
    assert not disagree


def test_disagreeing_methods_widen_the_interval_to_both():
    merged, disagree = merge([Interval.around(1.0, 0.01), Interval.around(0.8, 0.03)])
    assert disagree
    assert merged.lower <= 0.8
    assert merged.upper >= 1.0


def test_a_one_sided_interval_keeps_its_sides():
    merged, disagree = merge([Interval(100, 99, 110), Interval(100, 70, 130)])
    assert merged == pytest.approx((100, 99, 110))
    assert not disagree


def test_each_side_comes_from_the_answer_that_bounds_it():
    merged, _ = merge([Interval(100, 99, 110), Interval(105, 95, 106)])
    assert merged == pytest.approx((102.5, 99, 106), abs=0.1)
