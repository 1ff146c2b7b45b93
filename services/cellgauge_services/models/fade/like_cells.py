"""A cell's end of life, from what became of reference cells that looked like it at its age.

Each reference life is cut at the cell's own ages and described in the same way: the health left
above the threshold, and the rate of fade over five stretches. The life that each had left is
regressed on that description. Knees are foreseen because the references went through theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge_services.core.arrays import Floats, Ints
from cellgauge_services.models.fade import regression
from cellgauge_services.models.fade.lives import FEWEST_LIVES, Endings, Lives
from cellgauge_services.models.fade.noise import FEWEST_FOR_SCATTER, scatter
from cellgauge_services.models.fade.polyline import corner_starts, group_means
from cellgauge_services.models.fade.trend import DRIFT_PER_SCATTER

GRID_STEPS = 100  # Every stretch then begins and ends on a step.
MARGIN_FLOOR = 0.01  # Keeps the logarithm of the health left finite.
NOISY_REPEATS = 4  # Noisy copies of the references, in opposite pairs.

# Chosen on the six sets in docs/methods/fade.md. The stretches are shares of the history's span,
# latest first; the first cycles tell much about the conditions.
STRETCHES = ((0.8, 1.0), (0.55, 0.8), (0.3, 0.55), (0.1, 0.3), (0.0, 0.1))
NEAREST_LIVES = 60
ORIGIN_SHARE = 0.95  # Life left counts from this share of today's age, so its logarithm is finite.
ALIVE_SHARE = 1.02  # Assumed: a life is a peer only if it outlasted today's age by this factor.
# Assumed: there is no outlook from fewer peers (three have missed by hundreds of cycles), nor for a
# cell whose health lies outside theirs by this share of their range plus this floor.
FEWEST_PEERS, UNLIKE_RANGES, UNLIKE_FLOOR = 5, 0.5, 0.005


class Outlook(NamedTuple):
    """The end of life is `origin` plus a quantity whose logarithm has Student's distribution."""

    origin: float
    log_mean: float
    log_deviation: float
    peers: Ints
    nearness: Floats

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        degrees = min(len(self.peers) - 1, 12)
        deviates = np.clip(random.standard_t(degrees, count), -8, 8)
        return self.origin + np.exp(
            np.minimum(self.log_mean + self.log_deviation * deviates, 100.0)
        )

    @property
    def best_age(self) -> float:
        """The age with the least expected relative error, which lies a little before the median."""
        median = math.exp(min(self.log_mean, 100.0))
        shift = min(self.log_deviation**2 * median / (self.origin + median), self.log_deviation)
        return self.origin + median * math.exp(-shift)


def outlook_by_age(endings: Endings, age: float) -> Outlook | None:
    """For a cell of which nothing is known but that it has lasted until `age`."""
    peers = np.flatnonzero(endings.ages > ALIVE_SHARE * age)
    if len(peers) < FEWEST_LIVES:
        return None
    origin = ORIGIN_SHARE * age
    left, variances = _targets(endings, peers, origin)
    variance = float(left.var(ddof=1)) * (1 + 1 / len(peers)) + float(variances.mean())
    deviation = max(math.sqrt(variance), regression.SMALLEST_DEVIATION)
    return Outlook(
        origin, float(left.mean()), deviation, peers, np.full(len(peers), 1 / len(peers))
    )


def outlook(
    lives: Lives, endings: Endings, ages: Floats, soh: Floats, threshold: float, shared_error: float
) -> Outlook | None:
    """None if too few references lasted this long, or the cell is unlike those that did."""
    age = float(ages[-1])
    peers = np.flatnonzero((endings.ages > ALIVE_SHARE * age) & (lives.ages[:, 0] <= age))
    if len(peers) < FEWEST_PEERS:
        return None
    starts = corner_starts(len(soh))
    points_per_corner = len(soh) / len(starts)
    ages, soh = group_means(ages, starts), group_means(soh, starts)
    seen = np.array(
        [lives.soh_at(row, ages, endings.ages[row], threshold) for row in peers.tolist()]
    )
    noise = _excess_scatter(ages, soh, seen)
    drift = DRIFT_PER_SCATTER * noise * math.sqrt(points_per_corner)
    reach = UNLIKE_RANGES * np.ptp(seen[:, -1]) + UNLIKE_FLOOR
    reach += 2 * math.hypot(noise, drift, shared_error)
    if not seen[:, -1].min() - reach <= soh[-1] <= seen[:, -1].max() + reach:
        return None
    origin = ORIGIN_SHARE * age
    left, variances = _targets(endings, peers, origin)
    describe = _describer(ages, smooth_level=noise > 0)
    results = [
        _regress(np.vstack([copy, soh]) @ describe, threshold, left, variances)
        for copy in _equally_noisy(seen, ages, noise, drift, shared_error)
    ]
    means = np.array([result.mean for result, _ in results])
    variance = float(np.mean([result.variance for result, _ in results]) + means.var())
    nearness, nearest = results[0][0].nearness, results[0][1]
    # Foreseen endings share their error, so it does not average out.
    variance += float(nearness @ np.sqrt(variances[nearest])) ** 2
    return Outlook(origin, float(means.mean()), math.sqrt(variance), peers[nearest], nearness)


def _targets(endings: Endings, peers: Ints, origin: float) -> tuple[Floats, Floats]:
    left = endings.ages[peers] - origin
    return np.log(left), np.minimum(endings.variances[peers] * (1 + origin / left) ** 2, 4.0)


def _excess_scatter(ages: Floats, soh: Floats, seen: Floats) -> float:
    """How much more the cell's points scatter than nearly any reference's."""
    if len(soh) < FEWEST_FOR_SCATTER:
        return 0.0
    usual = max(scatter(ages, row) for row in seen[:: len(seen) // 8 + 1])
    return math.sqrt(max(scatter(ages, soh) ** 2 - (2 * usual) ** 2, 0.0))


def _equally_noisy(
    seen: Floats, ages: Floats, noise: float, drift: float, shared_error: float
) -> list[Floats]:
    """References measured as badly as the cell, so that the regression trusts it no further."""
    if not (noise or shared_error):
        return [seen]
    random = np.random.default_rng(0)
    share = (ages - ages[0]) / max(float(np.ptp(ages)), 1e-12)
    copies = []
    for _ in range(NOISY_REPEATS // 2):
        first, last, common = random.standard_normal((3, len(seen), 1))
        error = noise * random.standard_normal(seen.shape) + shared_error * common
        error += drift * (first * (1 - share) + last * share)
        copies += [seen + error, seen - error]
    return copies


def _describer(ages: Floats, smooth_level: bool) -> Floats:
    """The matrix that turns health at `ages` into today's health and each stretch's rate."""
    unit = np.eye(len(ages))
    if ages[-1] - ages[0] <= 1e-9 * ages[-1]:
        return np.full((len(ages), 1), 1 / len(ages))
    grid = np.linspace(ages[0], ages[-1], GRID_STEPS + 1)
    on_grid = np.array([np.interp(grid, ages, row) for row in unit])
    columns = [unit[-1]]
    for first, last in STRETCHES:
        part = slice(round(first * GRID_STEPS), round(last * GRID_STEPS) + 1)
        offsets = (grid[part] - grid[part].mean()) / ages[-1]
        columns.append(-on_grid[:, part] @ offsets / (offsets @ offsets))
    if smooth_level:
        columns[0] = on_grid[:, round(STRETCHES[0][0] * GRID_STEPS) :].mean(axis=1)
    return np.array(columns).T


def _regress(
    described: Floats, threshold: float, left: Floats, variances: Floats
) -> tuple[regression.Prediction, Ints]:
    """The last row describes the cell. Also returns the rows that were used."""
    margin = np.maximum(described[:, 0] - threshold, 0.0) + MARGIN_FLOOR
    features = np.log(margin)[:, None]
    if described.shape[1] > 1:
        rates = described[:, 1:]
        usual = float(np.median(np.abs(rates))) + 1e-5
        log_rates = np.arcsinh(rates / usual)
        straight = [  # the life left if the latest rate, or that of the later part, went on
            np.log(margin / np.maximum(rate, 0.2 * usual) + 0.2)
            for rate in (rates[:, 0], rates[:, :3].mean(axis=1))
        ]
        features = np.column_stack([features, *straight, log_rates[:, 0], np.diff(log_rates)])
    rows = regression.standardised(features[:-1], features[-1])
    nearest = np.argsort((rows**2).mean(axis=1), kind="stable")[:NEAREST_LIVES]
    # Other things being equal, the life left goes with the health left.
    targets = left + np.log(margin[-1] / margin[:-1])
    return regression.predict(rows[nearest], targets[nearest], variances[nearest]), nearest
