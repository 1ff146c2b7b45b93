"""The Monte Carlo, the IC curve and the SOC filter, in process, beside their references."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.clock import ROUNDS, take_turns, timer
from benchmarks.peers import CELLPY, PROGPY
from benchmarks.table import Row, percent, print_rows
from cellgauge.v1.lifetime_service_pb2 import PredictLifetimeRequest
from cellgauge.v1.state_service_pb2 import CalibrateCircuitRequest
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.methods.incremental_capacity.curve import clean
from cellgauge_services.methods.incremental_capacity.detailed_curve import detailed_curve
from cellgauge_services.models.circuit import model
from cellgauge_services.models.circuit.track import Track
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.lifetime import predict_lifetime
from cellgauge_services.rpc.state import calibrate_circuit
from tests.support import charges
from tests.support.cells import NOMINAL_AH
from tests.support.drives import driving, simulate
from tests.support.plain_filter import plain_filter

LIVES, CYCLES, DRAWS_A_CYCLE = 25_000, 455, 3
PEER_LIVES = 20
CURVE_SAMPLES = (300, 3000)
NOISY_COPIES = 10
SMOOTHING_WIDTHS_V = (0.01, 0.015, 0.02, 0.03, 0.04, 0.06)
"""cellpy's default, and wider ones. Its error is that of whichever turns out best."""
COMPARED_V = np.linspace(3.25, 4.1, 500)
FILTER_SAMPLES = 1000


def report() -> bool:
    return print_rows("Methods", [*_monte_carlo_rows(), *_curve_rows(), _filter_row()])


def _monte_carlo_rows() -> Iterator[Row]:
    request = PredictLifetimeRequest(sample_count=LIVES, **inputs.PEREZ_EXAMPLE)
    profiles, random = ProfileStore(), np.random.default_rng(0)
    # Filling one small array again and again is the quickest way for NumPy to draw them.
    numbers = np.empty((DRAWS_A_CYCLE, LIVES), np.float32)
    lives_s, draws_s = take_turns(
        timer(lambda: predict_lifetime(request, profiles, Call())),
        timer(lambda: [random.random(dtype=np.float32, out=numbers) for _ in range(CYCLES)]),
    )
    yield Row("25,000 lives by Perez's method", lives_s, "its random numbers in NumPy", draws_s, 3)
    cycles = LIVES * predict_lifetime(request, profiles, Call()).distribution.mean
    task = {"lives": PEER_LIVES, "cycles": CYCLES, "end_of_life_soh": request.end_of_life_soh}
    peer_s = PROGPY.run(task | {"rounds": ROUNDS})
    against = f"ProgPy {PROGPY.version}"
    yield Row("The same, per life and cycle", lives_s / cycles, against, peer_s, 1 / 500)


def _curve_rows() -> Iterator[Row]:
    groups = [[_charge(count, seed) for seed in range(NOISY_COPIES)] for count in CURVE_SAMPLES]
    task = {"smoothing_widths_v": SMOOTHING_WIDTHS_V, "rounds": ROUNDS}
    answers = CELLPY.run(task | {"groups": [np.array(group).tolist() for group in groups]})
    for count, group, peer in zip(CURVE_SAMPLES, groups, answers, strict=True):
        (group_s,) = take_turns(timer(lambda group=group: _curves(group)))
        work, against = f"IC curve from {count:,} samples", f"cellpy {CELLPY.version}"
        yield Row(work, group_s / len(group), against, peer["seconds"], 1 / 3)
        error, best = _error(_curves(group)), min(map(_error, peer["curves"]))
        yield Row("Its error", error, "cellpy at its best smoothing", best, 1, show=percent)


def _charge(samples: int, seed: int) -> tuple[Floats, Floats]:
    columns = inputs.three_peak_charge(samples, seed)
    return columns["current_a"] * columns["time_s"] / 3600, columns["voltage_v"]


def _curves(group: Sequence[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
    return [detailed_curve(clean(*charge)) for charge in group]


def _error(curves: Sequence[Any]) -> float:
    """The root mean square error, as a share of the highest peak."""
    truth = np.interp(COMPARED_V, charges.VOLTS, charges.true_curve())
    errors = [np.interp(COMPARED_V, *curve) - truth for curve in curves]
    return float(np.sqrt(np.mean(np.square(errors))) / truth.max())


def _filter_row() -> Row:
    runs = [simulate(driving(9000, seed=room_c), room_c=room_c) for room_c in (10, 25)]
    request = CalibrateCircuitRequest(battery=inputs.CELL, runs=runs)
    circuit = model.load(calibrate_circuit(request, ProfileStore(), Call()).profile)
    drive = simulate(driving(FILTER_SAMPLES, seed=99), soc=0.9, room_c=18)
    columns = drive["time_s"], drive["current_a"] / NOMINAL_AH, drive["voltage_v"]
    samples = np.stack([*columns, drive["temperature_c"]], axis=1)
    compiled_s, plain_s = take_turns(
        timer(lambda: Track().advance(circuit, samples)),
        timer(lambda: plain_filter(circuit, samples)),
        rounds=3,
    )
    count = len(samples)
    return Row("SOC filter, per sample", compiled_s / count, "NumPy loop", plain_s / count, 1 / 30)
