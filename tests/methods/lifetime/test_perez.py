"""The figures of Perez et al., and the compiled Monte Carlo against a plain one."""

import tracemalloc

import numpy as np
import pytest

from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import AbandonedError
from cellgauge_services.methods.lifetime.similarity import model
from cellgauge_services.methods.lifetime.similarity.draws import Draws
from cellgauge_services.methods.lifetime.similarity.monte_carlo import Simulation, draw_keys
from tests.support.fading import PROFILES, SONY, predict, warned

PROFILE = PROFILES.find(SONY["profile_name"], "").message
DATABASE = model.load(PROFILE)
PAPERS_RANGES = np.array([[1.0, 0, 0, 0], [3, 1, 1, 0]])
TABLE_3 = [
    (1, 1, 1, 0.5, 0.998407581),
    (1, 1, 0.5, 0.25, 0.998428478),
    (1, 2, 1, 0.5, 0.997859108),
    (1, 2, 0.25, 0.5, 0.997863609),
    (1, 3, 0.5, 0.25, 0.998357377),
    (2, 1, 1, 0.5, 0.998447088),
    (2, 2, 0.25, 0.625, 0.9979191),
    (2, 3, 0.25, 0.5, 0.998364999),
    (3, 3, 0.25, 0.375, 0.998408394),
    (3, 3, 0.25, 0.125, 0.998414474),
]


def efficiency(cycle, c_rate, swing, middle, threshold=0.85):
    weights = DATABASE.model.weights(np.array([[c_rate, swing, middle, 0]]))
    return (weights @ DATABASE.efficiencies(np.array([cycle]), threshold)[0]).item()


def published(lowest=1, highest=3, **fields):
    usage = {"discharge_c_rate": {"min": lowest, "max": highest}}
    defaults = {"battery": SONY, "usage": usage, "end_of_life_soh": 0.85, "sample_count": 2000}
    return predict(method="METHOD_SIMILARITY", **defaults | fields)


def plain_soh(keys, cycles):
    """The paper's steps one cycle at a time, in double precision, on the same random numbers."""
    soh, end = np.ones(len(keys)), np.zeros(len(keys))
    for cycle in range(1, cycles + 1):
        bits = keys + np.uint64(cycle * 0x9E3779B97F4A7C15 % 2**64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
        even = [((bits >> np.uint64(16 * part)) % 2**16 + 0.5) / 2**16 for part in range(3)]
        start = end + (1 - end) * even[1]
        end = start * even[2]
        inputs = np.column_stack([1 + 2 * even[0], start - end, (start + end) / 2, 0 * end])
        outputs = DATABASE.efficiencies(np.array([cycle]), 0.85)[0]
        soh = soh * (DATABASE.model.weights(inputs) @ outputs)
        yield soh


@pytest.mark.parametrize("row", TABLE_3)
def test_table_3(row):
    assert efficiency(*row[:4]) == pytest.approx(row[4], abs=1e-9)


def test_the_worked_example_needs_the_factor_of_table_2():
    assert efficiency(1, 1, 0.75, 0.625) == pytest.approx(0.998409508, abs=1e-9)
    assert pytest.approx(0.998409508, abs=1e-6) != 0.998407581 * 1.00001354


@pytest.mark.parametrize(
    ("threshold", "factor"),
    [(0.6, 1.000054), (0.75, 1.00004792), (0.8, 1.00004184), (0.9, 1.00003047)],
)
def test_table_2_is_interpolated_and_held(threshold, factor):
    ratio = efficiency(9, 2, 0.25, 0.125, threshold) / efficiency(9, 2, 1, 0.5, threshold)
    assert ratio == pytest.approx(factor, abs=1e-10)


@pytest.mark.parametrize(("c_rate", "life"), [(1, 980), (2, 449), (3, 240)])
def test_full_cycles(c_rate, life):
    reply = published(usage={"cycle_conditions": [{"discharge_c_rate": c_rate}]}, sample_count=3)
    assert reply.end_of_life_cycles.value == life


def test_the_papers_monte_carlo():
    lives = published(sample_count=25_000).distribution
    assert lives.mean == pytest.approx(452, abs=0.6)
    assert lives.standard_deviation**2 == pytest.approx(113, abs=4)
    assert published(2, 3).distribution.mean == pytest.approx(316, abs=1)


@pytest.mark.parametrize("radius", [1, 1.5, 3, 5, 10])
def test_the_radius_matters_little(radius):
    profile = type(PROFILE).FromString(PROFILE.SerializeToString())
    profile.similarity.similarity_radius = radius
    assert 445 <= published(battery={"profile": profile}).distribution.mean <= 457


def test_the_compiled_loop_agrees_with_the_plain_one():
    keys = draw_keys(300, np.random.default_rng(0))
    simulation = Simulation(DATABASE, Draws(PAPERS_RANGES, np.empty((0, 4))), 0.85, Call())
    plain = np.array(list(plain_soh(keys, 520)))
    marks = np.array([0.0, 1, 77, 520])
    assert simulation.paths(keys, 0, 1.0, marks)[:, 1:] == pytest.approx(
        plain[[0, 76, 519]].T, abs=1e-6
    )
    gaps = simulation.lives(keys, 0, 1.0, 0.85, 1000) - (np.argmax(plain <= 0.85, axis=0) + 1)
    assert np.count_nonzero(gaps) <= 1


def test_cycles_past_the_database_are_answered_with_a_warning():
    reply = published(1, 1, end_of_life_soh=0.8)
    assert reply.end_of_life_cycles.value > 1000
    assert "EXTRAPOLATED" in warned(reply)
    assert warned(published()) == {"INTERVAL_INCOMPLETE"}


def test_the_seed_alone_decides_the_answer():
    assert published(seed=7) == published(seed=7)
    assert published(seed=7).distribution.mean != published(seed=-8).distribution.mean


def test_work_stops_when_the_caller_has_gone():
    answers = iter([True] * 3 + [False])
    with pytest.raises(AbandonedError):
        published(sample_count=1_000_000, call=Call(is_wanted=lambda: next(answers)))


def test_memory_does_not_grow_with_cycles():
    peaks = []
    for threshold in (0.99, 0.95, 0.7):
        tracemalloc.start()
        published(3, 3, sample_count=20_000, end_of_life_soh=threshold)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]
