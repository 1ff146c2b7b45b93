"""A profile's electrode section, checked and turned into arrays."""

from dataclasses import dataclass

import numpy as np

from cellgauge.v1.electrode_model_pb2 import ElectrodeModel, ElectrodePotentials
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.models.electrodes.cell import Balance, Ends, capacity, voltage
from cellgauge_services.models.electrodes.half_cells import FEWEST_POINTS
from cellgauge_services.models.electrodes.materials import NEGATIVES
from cellgauge_services.models.electrodes.priors import staged_curves_v
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.log import CHARGE, DISCHARGE

FIELD = "battery.profile.electrodes"
NARROWEST_WINDOW = 0.05  # The least share of an electrode that a cell uses.
MOST_POINTS = 2001
LARGEST_DROP_V = 50.0  # At 1C.
STEPS_HIDDEN_V = 0.08
"""Chosen on the one-curve cells of `priors` and on Oxford's pouch cell: the drop in the new cell's
run that hides graphite's steps."""


@dataclass(frozen=True)
class NewCell:
    """The new cell, as one run showed it. Its units are those of `Run`."""

    direction: int
    capacity_ah: float
    balance: Balance
    splits_v: Floats
    """The negative and the positive curve as calibrated, and as they might also be."""
    staged_curves_v: Floats
    """The curves at each stage of life in `priors`."""
    ends: Ends
    span: float
    """The model's capacity with no wear, which is near 1."""
    drop_v: float
    """At 1C."""
    ran_both_ways: bool
    """If not, the drop is little more than a guess."""
    c_rate: float
    temperature_c: float | None
    hides_steps: bool = False
    """Whether the run was too fast to show graphite's steps."""

    @property
    def curves_v(self) -> Floats:
        return np.asarray(self.splits_v[0])


def new_cell(pack: Pack, direction: int) -> NewCell:
    """As the run of this direction showed it, or else as the other did."""
    cells = pack.model("electrodes", load, "CalibrateCapacity")
    return cells.get(direction) or cells[-direction]


def load(profile: Profile) -> dict[int, NewCell]:
    model = profile.electrodes
    runs = {CHARGE: model.charge, DISCHARGE: model.discharge}
    cells = {way: _load(model, way, run) for way, run in runs.items() if run.ByteSize()}
    _require(bool(cells), "has neither a charge nor a discharge")
    size = model.capacity_ah / profile.nominal_capacity_ah
    _require(0.02 <= size <= 2, "has a capacity far from the nominal one")
    return cells


def _load(model: ElectrodeModel, direction: int, run: ElectrodePotentials) -> NewCell:
    negative, positive = model.negative, model.positive
    negative_used = negative.full_stoichiometry - negative.empty_stoichiometry
    positive_used = positive.empty_stoichiometry - positive.full_stoichiometry
    drop_v = model.resistance_ohm * model.capacity_ah
    _require(min(negative_used, positive_used) >= NARROWEST_WINDOW, "has an empty window")
    _require(
        min(model.capacity_ah, run.current_a, drop_v) > 0
        and drop_v < LARGEST_DROP_V
        and run.end_current_a >= 0,
        "needs a real cell's capacity, resistance and currents",
    )
    _require(
        len(run.negative_voltage_v) == len(run.positive_voltage_v)
        and FEWEST_POINTS <= len(run.negative_voltage_v) <= MOST_POINTS,
        f"needs curves of equal length, with {FEWEST_POINTS} to {MOST_POINTS} points",
    )
    curves_v = np.array([floats(run.negative_voltage_v), floats(run.positive_voltage_v)])
    empty = negative.empty_stoichiometry / negative_used
    lithium = empty + positive.empty_stoichiometry / positive_used
    balance = Balance(lithium, 1 / negative_used, 1 / positive_used)
    ends = Ends(
        voltage(curves_v, balance, empty),
        model.resistance_ohm * model.discharge.end_current_a,
        voltage(curves_v, balance, empty + 1),
        model.resistance_ohm * model.charge.end_current_a,
    )
    span = capacity(curves_v, balance, ends, np.zeros(4))
    _require(ends.empty_v < ends.full_v and 0.5 < span < 2, "has no voltage that rises with charge")
    hides_steps = model.resistance_ohm * run.current_a >= STEPS_HIDDEN_V
    is_open = hides_steps and negative.material in NEGATIVES
    splits_v = np.array([curves_v, _blended_v(model, curves_v, direction) if is_open else curves_v])
    return NewCell(
        direction,
        model.capacity_ah,
        balance,
        splits_v,
        staged_curves_v(splits_v),
        ends,
        span,
        drop_v,
        model.HasField("charge") and model.HasField("discharge"),
        run.current_a / model.capacity_ah,
        run.temperature_c if run.HasField("temperature_c") else None,
        hides_steps,
    )


def _blended_v(model: ElectrodeModel, curves_v: Floats, direction: int) -> Floats:
    """The same cell, if it uses a whole negative of graphite with silicon, and its positive gives
    the rest. Of the negatives tried, that one explained the wear of Oxford's pouch cell."""
    grid = np.linspace(0, 1, curves_v.shape[1])
    negative_soc, positive_soc = (
        (grid - each.empty_stoichiometry) / (each.full_stoichiometry - each.empty_stoichiometry)
        for each in (model.negative, model.positive)
    )
    soc = negative_soc.clip(0, 1)
    form = NEGATIVES["graphite_silicon"][0 if direction == CHARGE else -1]
    change_v = form.voltage_v(soc) - np.interp(soc, negative_soc, curves_v[0])
    changes_v = np.array([change_v, np.interp(positive_soc, negative_soc, change_v)])
    return np.asarray(curves_v + changes_v)


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise InvalidProfileError(FIELD, f"{problem}; calibrate again")
