"""Simulated trips: random speeds from stop to stop, and the power that a car needs for them.

Every figure here is assumed, for a mid-sized car.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.accuracy.simulator.units import Array

STEP_S = 5
MASS_KG = 1800
GRAVITY_M_PER_S2 = 9.81
ROLLING_RESISTANCE = 0.01
DRAG_KG_PER_M = 0.4
"""Half the density of air, times the drag area."""
DRIVE_EFFICIENCY = 0.88
RECOVERED_SHARE = 0.65
"""Of the power of braking."""
AUXILIARY_W = 400
PACK_WH = 55_000


class Road(NamedTuple):
    share: float
    """Of the stretches between two stops."""
    speed_m_per_s: float
    duration_s: float


ROADS = (Road(0.75, 11, 60), Road(0.21, 20, 180), Road(0.04, 30, 600))
"""In town, in the country, and on a motorway."""


def trip_c_rates(random: np.random.Generator) -> Array:
    """The current in each step of one trip, as a C-rate. It is positive when braking."""
    stretches = [_speeds_m_per_s(random) for _ in range(random.integers(4, 20))]
    speeds = np.concatenate([np.zeros(1), *stretches])
    mean_speeds, accelerations = (speeds[1:] + speeds[:-1]) / 2, np.diff(speeds) / STEP_S
    slopes = 0.012 * _wander(random, len(mean_speeds), 60)
    force_n = MASS_KG * (accelerations + GRAVITY_M_PER_S2 * (ROLLING_RESISTANCE + slopes))
    wheel_w = (force_n + DRAG_KG_PER_M * mean_speeds**2) * mean_speeds
    drawn_w = np.where(wheel_w > 0, wheel_w / DRIVE_EFFICIENCY, wheel_w * RECOVERED_SHARE)
    return np.asarray(-(drawn_w + AUXILIARY_W) / PACK_WH)


def _speeds_m_per_s(random: np.random.Generator) -> Array:
    """Pull away, follow the traffic, brake, and wait."""
    road = ROADS[random.choice(len(ROADS), p=[road.share for road in ROADS])]
    time_s = STEP_S * np.arange(1, round(road.duration_s * random.uniform(0.5, 1.5) / STEP_S))
    traffic = road.speed_m_per_s * random.uniform(0.8, 1.15) + 2 * _wander(random, len(time_s), 25)
    pulling_away = random.uniform(0.6, 1.3) * time_s
    braking = random.uniform(0.7, 1.4) * (time_s[-1] - time_s)
    moving = np.minimum.reduce([traffic.clip(0), pulling_away, braking])
    return np.concatenate([moving, np.zeros(random.integers(1, 10))])


def _wander(random: np.random.Generator, count: int, memory_s: float) -> Array:
    """Correlated noise that settles at a standard deviation of 1."""
    kept = np.exp(-STEP_S / memory_s)
    return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count)))
