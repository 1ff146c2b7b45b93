"""The profile's `fade` section, checked and turned into arrays, and written back."""

import numpy as np

from cellgauge.v1 import fade_history_pb2, fade_model_pb2
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.models.fade.history import (
    AGE_DECIMALS,
    AXES,
    CYCLES,
    HIGHEST_C_RATE,
    HIGHEST_SOH,
    Axis,
    Basis,
    History,
    distinct_ages,
)
from cellgauge_services.models.fade.law import BatchLaw, Law
from cellgauge_services.models.fade.lives import FEWEST_LIVES, MOST_LIVES, Lives, Population
from cellgauge_services.models.fade.polyline import corner_starts, group_means
from cellgauge_services.profiles.pack import Pack

MOST_STORED_CORNERS = 256
LOWEST_SOH = 1e-6  # The least above zero that SOH_DECIMALS can hold.
SOH_DECIMALS = 6
LARGEST_COEFFICIENT = 1e15


def population_of(pack: Pack) -> Population:
    return pack.model("fade", load_lives, "CalibrateFade")


def law_of(pack: Pack) -> BatchLaw | None:
    return pack.model("fade", load_law, "CalibrateFade")


def write_life(history: History, parallel: float, life: fade_model_pb2.ReferenceLife) -> None:
    """`parallel` turns a pack's throughput into one cell's."""
    starts = corner_starts(len(history.soh))
    life.id = history.id[:100]
    soh = group_means(history.soh, starts).round(SOH_DECIMALS)
    life.soh.extend(np.maximum(soh, 2 * LOWEST_SOH).tolist())
    for axis, column in history.ages.items():
        scale = parallel if axis.name == "throughput_ah" else 1.0
        corners = np.maximum.accumulate(group_means(column, starts) / scale).astype(np.float32)
        if corners[-1] <= axis.greatest and distinct_ages(corners.astype(np.float64)) > 1:
            getattr(life, axis.name).extend(corners.tolist())


def profile_basis(pack: Pack) -> Basis:
    """The basis of a history that states none."""
    if pack.has("fade"):
        return population_of(pack).basis
    return fade_history_pb2.SOH_BASIS_NOMINAL


def load_lives(profile: Profile) -> Population:
    field = "battery.profile.fade"
    model = profile.fade
    if model.soh_basis not in fade_history_pb2.SohBasis.values():
        raise InvalidProfileError(f"{field}.soh_basis", "is not a value of SohBasis")
    if len(model.lives) > MOST_LIVES:
        raise InvalidProfileError(f"{field}.lives", f"holds more than {MOST_LIVES:,} lives")
    lines: dict[Axis, list[tuple[Floats, Floats]]] = {axis: [] for axis in AXES}
    for index, life in enumerate(model.lives):
        path, soh = f"{field}.lives[{index}]", floats(life.soh)
        in_range = ((soh >= LOWEST_SOH) & (soh <= HIGHEST_SOH)).all()
        if not (2 <= len(soh) <= MOST_STORED_CORNERS and in_range):
            raise InvalidProfileError(
                f"{path}.soh", f"must hold 2 to {MOST_STORED_CORNERS} fractions; calibrate again"
            )
        for axis in AXES:
            if len(ages := floats(getattr(life, axis.name))):
                lines[axis].append(_line(ages, soh, axis, path))
    return Population(
        model.soh_basis or fade_history_pb2.SOH_BASIS_NOMINAL,
        {axis: Lives.stack(rows) for axis, rows in lines.items() if len(rows) >= FEWEST_LIVES},
    )


def _line(ages: Floats, soh: Floats, axis: Axis, path: str) -> tuple[Floats, Floats]:
    in_order = ages[0] >= 0 and ages[-1] <= axis.greatest and (np.diff(ages) >= 0).all()
    if len(ages) != len(soh) or not in_order or distinct_ages(ages) < 2:
        raise InvalidProfileError(
            f"{path}.{axis.name}", "must be as long as soh, and rise from 0 or more"
        )
    distinct, starts = np.unique(ages.round(AGE_DECIMALS), return_index=True)
    return distinct, group_means(soh, starts)


def load_law(profile: Profile) -> BatchLaw | None:
    if not profile.fade.HasField("law"):
        return None
    message = profile.fade.law
    law = Law(message.k1, message.k2, message.k3)
    if not (
        0 < message.discharge_c_rate <= HIGHEST_C_RATE
        and 1e-6 <= message.last_cycle <= CYCLES.greatest
        and 0 <= message.mean_absolute_error <= 1
        and max(map(abs, law)) <= LARGEST_COEFFICIENT
    ):
        raise InvalidProfileError(
            "battery.profile.fade.law",
            "needs a C-rate and a last cycle above zero, and an error from 0 to 1; calibrate again",
        )
    return BatchLaw(law, message.discharge_c_rate, message.last_cycle, message.mean_absolute_error)


def write_law(batch: BatchLaw, message: fade_model_pb2.FadeLaw) -> None:
    message.k1, message.k2, message.k3 = batch.law
    message.discharge_c_rate = batch.c_rate
    message.last_cycle = batch.last_cycle
    message.mean_absolute_error = batch.mean_absolute_error
