"""A simulated vehicle that drives, parks and charges. Every figure here is assumed."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from benchmarks.accuracy.simulator import trips
from benchmarks.accuracy.simulator.bms import HonestBms, StaleBms, trusts_voltage
from benchmarks.accuracy.simulator.electrodes import NEW
from benchmarks.accuracy.simulator.pack import Pack
from benchmarks.accuracy.simulator.sensors import Sample, Sensors
from benchmarks.accuracy.simulator.units import DAY_S, HOUR_S

START_S = 1767225600  # Midnight on 1 January 2026, UTC.
START_SOC = 0.78
STRANDED_SOC = 0.06
"""A drive ends at this true SOC, whatever is shown."""
PARKED_STEP_S = 300
CHARGE_STEP_S = 10
FULL_C_RATE = 0.04
"""A charge that has tapered to this is complete."""
FAST_CHARGE_SOCS = (0.45, 0.6, 0.72)
FAST_CHARGE_SHARES = (1, 0.8, 0.6, 0.4)
"""Of the peak current: it steps down at each of those SOCs."""
HEAT_CAPACITY_J_PER_K_AH = 22
AIR_LAG_S = 5 * HOUR_S
DAILY_SWING_K = 4
COOLED_ABOVE_C, COOLING_LAG_S = 35, 600
HEATED_BELOW_C, HEATER_A_PER_K = 15, 0.25


class Habit(NamedTuple):
    name: str
    arrival_soc: tuple[float, float]
    departure_soc: tuple[float, float]
    charges_fast: bool = False


HABITS = (
    Habit("ac_partial", (0.35, 0.48), (0.76, 0.85)),
    Habit("dc", (0.12, 0.35), (0.76, 0.85), charges_fast=True),
    Habit("ac_full", (0.25, 0.6), (1, 1)),
)


@dataclass(frozen=True)
class Traits:
    """What sets one vehicle apart, besides its pack."""

    habit: Habit
    ambient_c: float
    sensors: Sensors
    bms_capacity_error: float
    ac_power_w: float
    dc_c_rate: float
    parked_drain_a: float
    load_factor: float

    @classmethod
    def draw(cls, habit: Habit, ambient_c: float, random: np.random.Generator) -> Self:
        return cls(
            habit,
            ambient_c,
            Sensors.draw(random),
            bms_capacity_error=random.normal(0, 0.01),
            ac_power_w=float(random.choice([6800, 10200])),
            dc_c_rate=random.uniform(1, 1.4),
            parked_drain_a=random.uniform(0.003, 0.02),
            load_factor=random.uniform(0.8, 1.2),
        )


class Vehicle:
    """Two BMSs watch the pack. The driver goes by the honest one, which may keep a `reserve`."""

    def __init__(
        self, pack: Pack, traits: Traits, random: np.random.Generator, reserve: float = 0
    ) -> None:
        self.pack, self.traits, self.random = pack, traits, random
        self.rated_ah = pack.type.rated_ah
        while pack.soc < START_SOC:
            pack.apply(0.1 * self.rated_ah, 120)
        pack.temperature_c = traits.ambient_c
        # A BMS learns the capacity through its own current sensor.
        learned_ah = pack.capacity_ah * traits.sensors.current_gain
        learned_ah *= 1 + traits.bms_capacity_error
        self.honest = HonestBms(learned_ah, random.normal(pack.soc, 0.02), random, reserve)
        new_cell = pack.design.electrodes.equilibrium(NEW)
        self.stale = StaleBms(self.rated_ah, random.normal(pack.soc, 0.02), new_cell)
        self.time_s: float = START_S
        self.samples: list[Sample] = []

    def log_days(self, days: int) -> pd.DataFrame:
        """Each day has two drives and a charge."""
        random, habit = self.random, self.traits.habit
        for day in range(days):
            leaves_s = START_S + day * DAY_S + random.uniform(6, 8.5) * HOUR_S
            self._park(max(leaves_s - self.time_s, HOUR_S))
            arrival_soc = random.uniform(*habit.arrival_soc)
            spare_soc = self.honest.shown_soc - arrival_soc
            self._drive(arrival_soc + random.uniform(0.3, 0.7) * spare_soc)
            self._park(random.uniform(1, 7) * HOUR_S)
            self._drive(arrival_soc)
            is_delayed = not habit.charges_fast and random.random() < 1 / 3
            self._park(3 * HOUR_S if is_delayed else PARKED_STEP_S)
            self._charge(random.uniform(*habit.departure_soc))
        return self.traits.sensors.log(self.samples, random)

    def _park(self, rest_s: float) -> None:
        """Nothing is counted or logged until the vehicle wakes."""
        for _ in range(int(rest_s // PARKED_STEP_S)):
            self._advance(-self.traits.parked_drain_a, PARKED_STEP_S, is_cooled=False)
        voltage_v = self.random.normal(self.pack.cell.voltage_v, 0.002)
        if trusts_voltage(rest_s, voltage_v, self.pack.type.plateau_v):
            for bms in (self.honest, self.stale):
                bms.correct_at_rest(voltage_v, self.pack.soc)
        self._run(-self.random.uniform(0.5, 3), 5)

    def _drive(self, until_soc: float) -> None:
        """The current changes faster than it is logged, so the log misses some of the charge."""
        heater_a = HEATER_A_PER_K * max(HEATED_BELOW_C - self.traits.ambient_c, 0)
        while self.honest.shown_soc > until_soc:
            for c_rate in (trips.trip_c_rates(self.random) * self.traits.load_factor).tolist():
                current_a = self.rated_ah * min(c_rate, self._most_charge_c_rate())
                self._run(current_a - heater_a, trips.STEP_S)
                if self.honest.shown_soc <= until_soc or self.pack.soc < STRANDED_SOC:
                    return

    def _charge(self, until_soc: float) -> None:
        ends_by_taper = until_soc >= 1 and not self.honest.reserve
        while ends_by_taper or self.honest.shown_soc < until_soc:
            if self._run(self._charger_current_a(), CHARGE_STEP_S) < FULL_C_RATE * self.rated_ah:
                self.honest.mark_full()
                self.stale.mark_full()
                break
        for _ in range(6):
            self._run(-0.5, CHARGE_STEP_S)

    def _charger_current_a(self) -> float:
        """AC holds its power. DC steps down with SOC, and with cold in tenths of a C."""
        if not self.traits.habit.charges_fast:
            return self.traits.ac_power_w / self.pack.voltage_v * self.random.normal(1, 0.004)
        share = FAST_CHARGE_SHARES[bisect_left(FAST_CHARGE_SOCS, self.honest.shown_soc)]
        c_rate = min(self.traits.dc_c_rate * share, round(self._most_charge_c_rate(), 1))
        return c_rate * self.rated_ah

    def _most_charge_c_rate(self) -> float:
        return min(max(0.3 + self.pack.temperature_c / 22, 0.2), 1.5)

    def _run(self, current_a: float, step_s: float) -> float:
        """A step while awake. Returns the current that the pack allowed."""
        pack, sensors = self.pack, self.traits.sensors
        current_a = self._advance(current_a, step_s, is_cooled=True)
        for bms in (self.honest, self.stale):
            bms.count(sensors.read_current_a(current_a), step_s)
        if not self.samples or self.time_s >= self.samples[-1].time_s + sensors.period_s:
            socs = pack.soc, self.honest.shown_soc, self.stale.shown_soc
            sample = Sample(self.time_s, current_a, pack.voltage_v, pack.temperature_c, *socs)
            self.samples.append(sample)
        return current_a

    def _advance(self, current_a: float, step_s: float, *, is_cooled: bool) -> float:
        """Move the pack's charge and temperature, and the clock."""
        pack = self.pack
        current_a = pack.apply(current_a, step_s)
        self.time_s += step_s
        since_nine = self.time_s / DAY_S - 9 / 24
        air_c = self.traits.ambient_c + DAILY_SWING_K * math.sin(math.tau * since_nine)
        heat_w = abs(current_a * (pack.cell.voltage_v - pack.cell.ocv_v))
        rise_k_per_s = heat_w / (HEAT_CAPACITY_J_PER_K_AH * self.rated_ah)
        rise_k_per_s -= (pack.temperature_c - air_c) / AIR_LAG_S
        if is_cooled:
            rise_k_per_s -= max(pack.temperature_c - COOLED_ABOVE_C, 0) / COOLING_LAG_S
        pack.temperature_c += rise_k_per_s * step_s
        return current_a
