"""A pack of identical cells, kept within their voltage limits, and its true capacity."""

import math

from benchmarks.accuracy.simulator.electrodes import NEW, Wear
from benchmarks.accuracy.simulator.pack_types import PackType
from benchmarks.accuracy.simulator.spme import Cell, Spme
from benchmarks.accuracy.simulator.units import ZERO_CELSIUS_K

TEST_TEMPERATURE_C = 25.0
BUSBAR_V_PER_C = 0.01
"""The drop outside each cell at 1C."""
FILM_ACTIVATION_K = 3000
FULL_SURFACE_STOICHIOMETRY = 0.985
"""A charge is held back here too, since the model fails when a particle's surface is full."""
TAPER_END_C_RATE = 0.02
BISECTIONS = 9


class PackDesign:
    """The model of a type's cell, and how many in parallel give a new pack its rating."""

    def __init__(self, pack_type: PackType) -> None:
        self.type, self.model = pack_type, Spme(pack_type)
        self.electrodes = self.model.electrodes
        self.parallel_count = pack_type.rated_ah / self.electrodes.equilibrium(NEW).capacity_ah
        self.parallel_count *= pack_type.rated_ah / Pack(self).capacity_ah


class Pack:
    """It starts empty, after a test of its capacity: a CC-CV charge, then a discharge at C/20.

    `film_v_per_c` is the drop at 1C and 25 °C that wear has added to each cell.
    """

    def __init__(self, design: PackDesign, wear: Wear = NEW, film_v_per_c: float = 0) -> None:
        self.design, self.type = design, design.type
        self.temperature_c = TEST_TEMPERATURE_C
        self._cell, self._film_v_per_c = Cell(design.model, wear), film_v_per_c
        self.test_rows: list[tuple[float, float, float]] = []
        """The duration, the current and a cell's voltage in each step of `run_to_limit`."""
        self.run_to_limit(0.2)
        full_ah = self._stored_ah
        self.run_to_limit(-0.05)
        self._empty_ah = self._stored_ah
        self.capacity_ah = full_ah - self._empty_ah

    @property
    def soc(self) -> float:
        return (self._stored_ah - self._empty_ah) / self.capacity_ah

    @property
    def voltage_v(self) -> float:
        return self.cell.voltage_v * self.type.series_count

    @property
    def _stored_ah(self) -> float:
        return self.cell.stored_ah * self.design.parallel_count

    def apply(self, current_a: float, step_s: float) -> float:
        """Hold this current, or the most of it that the limits allow, and return that."""
        if not self._allows(current_a, step_s) and current_a:
            allowed_a, refused_a = 0.0, current_a
            for _ in range(BISECTIONS):
                middle_a = (allowed_a + refused_a) / 2
                if self._allows(middle_a, step_s):
                    allowed_a = middle_a
                else:
                    refused_a = middle_a
            current_a = allowed_a
            self._allows(current_a, step_s)
        self._cell.accept_step()
        self.cell = self._tried
        return current_a

    def run_to_limit(self, c_rate: float) -> None:
        """Run to the voltage limit, hold a charge there until it has tapered, and rest."""
        current_a, step_s = c_rate * self.type.rated_ah, 60.0
        while abs(current_a) > TAPER_END_C_RATE * self.type.rated_ah and step_s > 1:
            if c_rate < 0 and not self._allows(current_a, step_s):
                step_s /= 2
            else:
                current_a = self.apply(current_a, step_s)
                self.test_rows.append((step_s, current_a, self.cell.voltage_v))
        for _ in range(30):
            self.apply(0, 60)
            self.test_rows.append((60, 0, self.cell.voltage_v))

    def _allows(self, current_a: float, step_s: float) -> bool:
        parallel_count, electrodes = self.design.parallel_count, self.design.electrodes
        temperature_k = self.temperature_c + ZERO_CELSIUS_K
        coldness = 1 / temperature_k - 1 / (TEST_TEMPERATURE_C + ZERO_CELSIUS_K)
        v_per_c = BUSBAR_V_PER_C + self._film_v_per_c * math.exp(FILM_ACTIVATION_K * coldness)
        contact_ohm = v_per_c * parallel_count / self.type.rated_ah
        tried = self._cell.try_step(current_a / parallel_count, step_s, temperature_k, contact_ohm)
        self._tried = tried
        if current_a <= 0:
            return tried.voltage_v >= electrodes.lowest_v
        has_room = tried.surface_stoichiometry < FULL_SURFACE_STOICHIOMETRY
        return tried.voltage_v <= electrodes.highest_v and has_room
