"""PyBaMM's single-particle model with electrolyte (SPMe), one time step at a time.

Its equations are exported once to CasADi and stepped here, so that a charger can react to the
voltage. Wear is imposed through the model's inputs, and does not grow.
"""

import os
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.simulator.electrodes import STOICHIOMETRIES, Electrodes, Wear
from benchmarks.accuracy.simulator.pack_types import PackType
from benchmarks.accuracy.simulator.units import HOUR_S, Array

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # PyBaMM reads it on import.

import casadi
import pybamm

AH_PER_MOL = 96485.33 / HOUR_S
SIDES = ("negative", "positive")
CONDITIONS = ["Current function [A]", "Ambient temperature [K]", "Contact resistance [Ohm]"]
ACTIVE_SHARES = [f"{side.title()} electrode active material volume fraction" for side in SIDES]
CONCENTRATIONS = [f"Initial concentration in {side} electrode [mol.m-3]" for side in SIDES]
INPUTS = CONDITIONS + ACTIVE_SHARES + CONCENTRATIONS
OUTPUTS = [
    "Voltage [V]",
    "Bulk open-circuit voltage [V]",
    "Total lithium in negative electrode [mol]",
    "X-averaged negative particle surface stoichiometry",
]
RATES = (
    "electrode exchange-current density [A.m-2]",
    "particle diffusivity [m2.s-1]",
    "Electrolyte diffusivity [m2.s-1]",
    "Electrolyte conductivity [S.m-1]",
)
"""The endings of the names of the parameters that `PackType.rate_factor` multiplies."""
MESH_POINTS = {"x_n": 4, "x_s": 2, "x_p": 4}
HYSTERESIS_DECAY_RATE = 30  # Assumed.


class CellReading(NamedTuple):
    voltage_v: float
    ocv_v: float
    stored_ah: float
    """The lithium in the negative electrode."""
    surface_stoichiometry: float
    """Of the negative particles."""


class Spme:
    """The equations of one parameter set."""

    def __init__(self, pack_type: PackType) -> None:
        parameters = pybamm.ParameterValues(pack_type.parameter_set)
        options: dict[str, object] = {"contact resistance": "true"}
        _multiply_rates(parameters, pack_type.rate_factor)
        if pack_type.hysteresis_v:
            options["open-circuit potential"] = ("single", "one-state hysteresis")
            _add_hysteresis(parameters, pack_type.hysteresis_v)
        self.active_shares = _values(parameters, ACTIVE_SHARES)
        self.full_concentrations = _values(
            parameters, [f"Maximum concentration in {side} electrode [mol.m-3]" for side in SIDES]
        )
        self.electrodes = self._electrodes(parameters)
        parameters.update(dict.fromkeys(INPUTS, "[input]"))
        model = pybamm.lithium_ion.SPMe(options)
        mesh = model.default_var_pts | MESH_POINTS
        simulation = pybamm.Simulation(model, parameter_values=parameters, var_pts=mesh)
        simulation.build()
        exported = simulation.built_model.export_casadi_objects(OUTPUTS, INPUTS)
        self.initial_state = casadi.Function("initial", [exported["inputs"]], [exported["x0"]])
        self.step = _rosenbrock_step(exported)

    def _electrodes(self, parameters: Any) -> Electrodes:
        area_m2 = (
            parameters["Electrode height [m]"]
            * parameters["Electrode width [m]"]
            * parameters["Number of electrodes connected in parallel to make a cell"]
        )
        thicknesses_m = _values(parameters, [f"{s.title()} electrode thickness [m]" for s in SIDES])
        active_m3 = area_m2 * thicknesses_m * self.active_shares
        negative_ah, positive_ah = AH_PER_MOL * active_m3 * self.full_concentrations

        def potential_v(side: str) -> Array:
            symbol = parameters[f"{side} electrode OCP [V]"](pybamm.Vector(STOICHIOMETRIES))
            return np.ravel(parameters.process_symbol(symbol).evaluate())

        return Electrodes(
            negative_ah=negative_ah,
            positive_ah=positive_ah,
            lithium_ah=AH_PER_MOL * float(active_m3 @ _values(parameters, CONCENTRATIONS)),
            negative_v=potential_v("Negative"),
            positive_v=potential_v("Positive"),
            lowest_v=parameters["Lower voltage cut-off [V]"],
            highest_v=parameters["Upper voltage cut-off [V]"],
        )


class Cell:
    """The state of one worn cell. It starts at rest, about half full."""

    def __init__(self, model: Spme, wear: Wear) -> None:
        _, _, negative, positive = model.electrodes.equilibrium(wear)
        middle = np.searchsorted(negative, negative.max() / 2)
        active_shares = model.active_shares * [1 - wear.negative_loss, 1 - wear.positive_loss]
        concentrations = model.full_concentrations * [negative[middle], positive[middle]]
        self._inputs = np.r_[0, 298.15, 0, active_shares, concentrations]
        self._state = model.initial_state(self._inputs).full().ravel()
        self._next_state = self._state.copy()
        self._step_s, self._outputs = np.zeros(1), np.zeros(len(OUTPUTS))
        # CasADi reads and writes these arrays in place, which spares a conversion at each step.
        self._buffer, self._evaluate = model.step.buffer()
        for index, array in enumerate((self._state, self._inputs, self._step_s)):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate((self._next_state, self._outputs)):
            self._buffer.set_res(index, array.data)

    def try_step(
        self, current_a: float, step_s: float, temperature_k: float, contact_ohm: float
    ) -> CellReading:
        """What the cell would read after this step. The state stays until `accept_step`."""
        self._inputs[: len(CONDITIONS)] = -current_a, temperature_k, contact_ohm
        self._step_s[0] = step_s
        self._evaluate()
        voltage_v, ocv_v, lithium_mol, surface = self._outputs.tolist()
        return CellReading(voltage_v, ocv_v, lithium_mol * AH_PER_MOL, surface)

    def accept_step(self) -> None:
        self._state[:] = self._next_state


def _values(parameters: Any, names: list[str]) -> Array:
    return np.array([parameters[name] for name in names], np.float64)


def _multiply_rates(parameters: Any, factor: float) -> None:
    def multiplied(rate: Any) -> Any:
        return (lambda *state: factor * rate(*state)) if callable(rate) else factor * rate

    rates = {name: rate for name, rate in parameters.items() if name.endswith(RATES)}
    parameters.update({name: multiplied(rate) for name, rate in rates.items()})


def _add_hysteresis(parameters: Any, gap_v: float) -> None:
    potential_v = parameters["Positive electrode OCP [V]"]
    parameters.update(
        {
            "Positive electrode lithiation OCP [V]": lambda x: potential_v(x) - gap_v / 2,
            "Positive electrode delithiation OCP [V]": lambda x: potential_v(x) + gap_v / 2,
            "Positive particle lithiation hysteresis decay rate": HYSTERESIS_DECAY_RATE,
            "Positive particle delithiation hysteresis decay rate": HYSTERESIS_DECAY_RATE,
            "Initial hysteresis state in positive electrode": 0,
        }
    )


def _rosenbrock_step(exported: dict[str, Any]) -> Any:
    """From a state, the inputs and a duration to the next state and the outputs, to 2nd order."""
    arguments = [exported["x"], exported["inputs"]]
    slope = casadi.Function("slope", arguments, [exported["rhs"]]).expand()
    outputs = casadi.vertcat(*exported["variables"].values())
    read = casadi.Function("read", arguments, [outputs])
    with suppress(RuntimeError):  # A potential that is given as a table cannot be expanded.
        read = read.expand()
    state = casadi.SX.sym("state", exported["x"].numel())
    inputs, step_s = casadi.SX.sym("inputs", len(INPUTS)), casadi.SX.sym("step_s")
    jacobian = casadi.jacobian(slope(state, inputs), state)
    matrix = casadi.SX.eye(state.numel()) - (1 + 0.5**0.5) * step_s * jacobian
    first = casadi.solve(matrix, slope(state, inputs))
    second = casadi.solve(matrix, slope(state + step_s * first, inputs) - 2 * first)
    after = state + step_s * (1.5 * first + 0.5 * second)
    advance = casadi.Function("advance", [state, inputs, step_s], [after], {"cse": True})
    given = advance.mx_in()
    reached = advance(*given)
    return casadi.Function("step", given, [reached, read(reached, given[1])])
