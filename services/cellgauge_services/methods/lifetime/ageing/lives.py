"""Possible lives of one battery under a duty, and how a history narrows them."""

from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.lifetime.ageing import law
from cellgauge_services.methods.lifetime.ageing.model import Ageing
from cellgauge_services.models.life.forecast import UNSEEN_FASTER, UNSEEN_SLOWER

PARAMETER_DRAWS = 1024  # Further lives use the same again, each with a cell of its own.
INFLATIONS = 2.0 ** np.array([7, 7, 6, 5, 4, 3, 2, 1])
"""Derived: their inverses sum to one, so the history counts once (Emerick and Reynolds 2013)."""
SOONEST_DAYS, LATEST_DAYS, HALVINGS = 0.01, 1e5, 12  # The search for an end of life.

# The columns of `Lives.traits`: logarithms by term, the new health, a deviate, and the logarithm of
# the pace from today on.
SIZES, SHAPES, LEVEL, UNSEEN, PACE = slice(0, 4), slice(4, 8), 8, 9, 10

# Chosen on the sets in docs/methods/ageing.md. A history pins the past alone, and the logarithm of
# the pace after it varies by this many of the profile's cell spreads.
FUTURE_PER_SPREAD = 1.5
# Assumed: the share of the spread that each term has alone, and that which its exponent's logarithm
# has. Past the third, the terms share the rest: their sum would otherwise drift upwards.
OWN_SHARE, SHAPE_SHARE, WIDEST_OWN_SPREAD = 0.5, 0.3, 0.4
# Assumed: another cell type answers differently to each condition, by this many of the priors'
# deviations for each unit of its spread. It widens a forecast from a guide profile.
OTHER_COEFFICIENTS = 0.3
# Assumed: widens fade past the tested loss by this share of the other methods' allowance, since the
# law has its own knee.
UNSEEN_SHARE = 0.6
LARGEST_MISS = 4.0  # Assumed: a history whose last point is more deviations off is declined.


class Lives(NamedTuple):
    traits: Floats
    """A row for each life."""
    tested_loss: float
    clocks: Floats
    """Today's."""
    paces: Floats
    """How far each clock moves in a day."""
    gains: Floats | float = 0.0
    """The logarithm of what a change of duty multiplies each size by, from today on."""

    def first(self, count: int) -> "Lives":
        return self._replace(traits=self.traits[:count])

    def losses(self, days_ahead: Floats | float) -> Floats:
        """By life and term. `days_ahead` is one number, or one for each life."""
        ahead = np.outer(days_ahead * np.exp(self.traits[:, PACE]), self.paces)
        sizes, shapes = np.exp(self.traits[:, SIZES]), np.exp(self.traits[:, SHAPES])
        if isinstance(self.gains, float):
            return sizes * law.growth(shapes, self.clocks + ahead)
        speeds = np.exp(np.clip(self.gains / shapes, -30, 30))
        speeds[:, law.BREAK_IN] = 1.0
        grown = law.growth(shapes, self.clocks + speeds * ahead)
        # The break-in keeps its pace, and what is left of it changes in size.
        left = (grown - law.growth(shapes, self.clocks))[:, law.BREAK_IN]
        grown[:, law.BREAK_IN] += np.expm1(self.gains[:, law.BREAK_IN]) * left
        return sizes * grown

    def soh(self, days_ahead: Floats | float) -> Floats:
        """Past the tested loss, fade may speed up far more than it may slow down."""
        loss, deviate = self.losses(days_ahead).sum(axis=1), self.traits[:, UNSEEN]
        spread = UNSEEN_SHARE * np.where(deviate > 0, UNSEEN_FASTER, UNSEEN_SLOWER)
        unseen = np.maximum(loss - self.tested_loss, 0) * np.expm1(spread * deviate)
        return np.asarray(self.traits[:, LEVEL] - loss - unseen).clip(0)

    def days_to(self, soh: float, call: Call) -> Floats:
        """From today, by bisection of the logarithm. Infinite if it is past `LATEST_DAYS`."""
        step = np.log(LATEST_DAYS / SOONEST_DAYS)
        early = np.full(len(self.traits), SOONEST_DAYS)
        for _ in range(HALVINGS):
            call.check_wanted()
            step /= 2
            early = np.where(self.soh(early * np.exp(step)) > soh, early * np.exp(step), early)
        before, after = self.soh(early) - soh, self.soh(early * np.exp(step)) - soh
        days = early * np.exp(step * np.clip(before / np.maximum(before - after, 1e-12), 0, 1))
        return np.where(after > 0, np.inf, np.where(before > 0, days, 0.0))


def draw_parameters(ageing: Ageing, count: int, random: np.random.Generator) -> Floats:
    shape = min(count, PARAMETER_DRAWS), len(ageing.parameters)
    own = deviates(shape, random) @ ageing.covariance_factor.T
    other = OTHER_COEFFICIENTS * ageing.other_type_spread * deviates(shape, random)
    return np.asarray(ageing.parameters + own + other * law.PRIOR_DEVIATIONS)


def draw_traits(
    log_sizes: Floats,
    shapes: Floats,
    spreads: Floats,
    new_deviation: float,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """From a row of sizes and of shapes for each draw of the parameters, and each term's spread."""
    rows, traits = np.arange(count) % len(shapes), deviates((count, PACE + 1), random)
    apart = np.minimum(spreads, WIDEST_OWN_SPREAD)
    shared = np.sqrt(spreads**2 - (OWN_SHARE * apart) ** 2) * traits[:, PACE, None]
    traits[:, SIZES] = log_sizes[rows] + shared + OWN_SHARE * apart * traits[:, SIZES]
    traits[:, SHAPES] *= SHAPE_SHARE * apart
    traits[:, SHAPES] += np.log(shapes[rows])
    traits[:, PACE] = 0.0
    traits[:, LEVEL] = 1 + new_deviation * traits[:, LEVEL]
    return _bounded(traits)


def updated(
    lives: Lives,
    clocks: Floats,
    soh: Floats,
    errors: Floats,
    shared_error: float,
    cell_spread: float,
    random: np.random.Generator,
    call: Call,
) -> Lives:
    """Moved to agree with a history, by an ensemble smoother. Weighing them would leave few."""
    count = len(lives.traits)
    # The last column is the error that the history's points share.
    state = np.c_[lives.traits, shared_error * deviates((count,), random)]

    def expected() -> Floats:
        call.check_wanted()
        moved = lives._replace(traits=state[:, :-1])
        return np.column_stack([moved._replace(clocks=at).soh(0.0) + state[:, -1] for at in clocks])

    for inflation in INFLATIONS:
        seen = expected()
        centred, noise = seen - seen.mean(axis=0), errors * np.sqrt(inflation)
        covariance = centred.T @ centred / count + np.diag(noise**2)
        gain = np.linalg.solve(covariance, centred.T @ state / count)
        state += (soh + noise * deviates(seen.shape, random) - seen) @ gain
        state[:, :-1] = _bounded(state[:, :-1])
    if not abs(np.median(expected()[:, -1]) - soh[-1]) <= LARGEST_MISS * errors[-1]:
        raise DeclinedError(
            "history",
            "fits no life of this profile under this duty; check the rating and the duty, or name "
            "METHOD_OWN_TREND",
            codes.ERROR_REASON_UNLIKE_PROFILE,
        )
    state[:, PACE] = FUTURE_PER_SPREAD * cell_spread * deviates((count,), random)
    return lives._replace(traits=_bounded(state[:, :-1]))


def _bounded(traits: Floats) -> Floats:
    """Far tails would overflow."""
    low, high = np.r_[[-60.0] * 4, [-8.0] * 4, 0, -6, -6], np.r_[[10.0] * 4, [2.0] * 4, 2, 6, 6]
    return np.clip(traits, low, high)


def deviates(shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Normal, with each second row the opposite of the one before, which steadies a median."""
    half = random.standard_normal(((shape[0] + 1) // 2, *shape[1:]))
    return np.stack((half, -half), axis=1).reshape(-1, *shape[1:])[: shape[0]]
