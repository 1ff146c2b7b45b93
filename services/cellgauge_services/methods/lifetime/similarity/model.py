"""The profile's `similarity` section, checked and turned into a database."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cellgauge.v1 import similarity_model_pb2 as messages
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.errors import CallError, InvalidInputError, InvalidProfileError
from cellgauge_services.methods.lifetime.similarity.database import (
    Conditions,
    Database,
    formula_efficiency,
    inputs_of,
    scales_of,
    table_efficiency,
)
from cellgauge_services.methods.lifetime.similarity.weights import SimilarityModel, similarity
from cellgauge_services.models.fade.history import CYCLES, HIGHEST_C_RATE, HIGHEST_SOH
from cellgauge_services.models.life.usage import TEMPERATURE_RANGE_C

FIELD = "battery.profile.similarity"
MOST_ROWS = 128
MOST_TABLE_ROWS = 256
WORST_CONDITION_NUMBER = 1e6  # Past this, single precision cannot tell the rows apart.


def read_conditions(
    message: messages.CycleConditions, field: str, error: type[CallError] = InvalidInputError
) -> Conditions:
    start = message.start_soc if message.HasField("start_soc") else 1.0
    if not 0 < message.discharge_c_rate <= HIGHEST_C_RATE:
        raise error(f"{field}.discharge_c_rate", f"must lie above 0, up to {HIGHEST_C_RATE:g}")
    if not 0 <= message.end_soc < start <= 1:
        raise error(field, "needs fractions with 0 ≤ end_soc < start_soc ≤ 1")
    stated = message.HasField("temperature_c")
    if stated and not TEMPERATURE_RANGE_C[0] <= message.temperature_c <= TEMPERATURE_RANGE_C[1]:
        raise error(f"{field}.temperature_c", "must be in degrees Celsius, from -60 to 120")
    temperature = message.temperature_c if stated else np.nan
    return Conditions(message.discharge_c_rate, start, message.end_soc, temperature)


def load(profile: Profile) -> Database:
    message = profile.similarity
    _check_sizes(message)
    paths = [f"{FIELD}.curves[{index}]" for index in range(len(message.curves))]
    rows, factors, curve_of_row = [], [], []
    for index, curve in enumerate(message.curves):
        own = read_conditions(curve.conditions, f"{paths[index]}.conditions", InvalidProfileError)
        for each in message.soc_range_factors or [None]:
            rows.append(
                own._replace(start_soc=each.start_soc, end_soc=each.end_soc) if each else own
            )
            factors.append(list(each.factors) if each else [1.0])
            curve_of_row.append(index)
    conditions = np.array(rows)
    if np.ptp(np.isnan(conditions[:, 3]).astype(int)):
        raise InvalidProfileError(f"{FIELD}.curves", "must all state a temperature, or none")
    scales = scales_of(inputs_of(conditions))
    inputs = inputs_of(conditions) * scales
    if (
        np.linalg.cond(similarity(inputs, inputs, message.similarity_radius))
        > WORST_CONDITION_NUMBER
    ):
        raise InvalidProfileError(f"{FIELD}.curves", "has conditions too alike to tell apart")
    return Database(
        conditions=conditions,
        curves=[_curve(curve, path) for curve, path in zip(message.curves, paths, strict=True)],
        curve_of_row=np.array(curve_of_row),
        thresholds=floats(message.factor_thresholds if message.soc_range_factors else [0.0]),
        factors=np.array(factors),
        scales=scales,
        model=SimilarityModel.of(inputs, message.similarity_radius),
        last_cycle=message.last_cycle,
        last_measured=np.array([message.curves[row].last_measured_cycle for row in curve_of_row]),
        log_life_spread=message.log_life_spread if message.HasField("log_life_spread") else None,
    )


def _check_sizes(message: messages.SimilarityModel) -> None:
    if not 1 <= len(message.curves) * max(len(message.soc_range_factors), 1) <= MOST_ROWS:
        raise InvalidProfileError(f"{FIELD}.curves", f"must make 1 to {MOST_ROWS} rows")
    for name, value, lowest, highest in (
        ("last_cycle", message.last_cycle, 1, CYCLES.greatest),
        ("similarity_radius", message.similarity_radius, 1e-3, 1e4),
        ("log_life_spread", message.log_life_spread, 0, 3),
    ):
        if not lowest <= value <= highest:
            raise InvalidProfileError(f"{FIELD}.{name}", f"must lie from {lowest:g} to {highest:g}")
    count = len(message.factor_thresholds)
    rising = 0 < count <= MOST_ROWS and (np.diff(message.factor_thresholds) > 1e-9).all()
    for each in message.soc_range_factors:
        sound = len(each.factors) == count and all(0.5 <= one <= 1.5 for one in each.factors)
        if not (rising and sound and 0 <= each.end_soc < each.start_soc <= 1):
            raise InvalidProfileError(
                f"{FIELD}.soc_range_factors",
                "each needs a falling SOC range, and a factor near 1 for each rising threshold",
            )


def _curve(curve: messages.EfficiencyCurve, path: str) -> Callable[[Floats], Floats]:
    if not 1 <= curve.last_measured_cycle <= CYCLES.greatest:
        raise InvalidProfileError(f"{path}.last_measured_cycle", "must be a cycle, from 1")
    if curve.HasField("formula"):
        terms = (curve.formula.alpha, curve.formula.beta, curve.formula.gamma, curve.formula.delta)
        if max(map(abs, terms)) > 2 or not 0.5 <= terms[0] + terms[2] <= 1.5:
            raise InvalidProfileError(f"{path}.formula", "must give an efficiency near 1")
        return partial(formula_efficiency, *terms)
    ages, soh = floats(curve.table.cycles), floats(curve.table.soh)
    sized = 2 <= len(ages) == len(soh) <= MOST_TABLE_ROWS
    if not (sized and ages[0] == 0 and (np.diff(ages) > 1e-9).all()):
        raise InvalidProfileError(
            f"{path}.table", "needs two equal columns, with cycles rising from 0"
        )
    if not ((soh > 0) & (soh <= HIGHEST_SOH)).all():
        raise InvalidProfileError(f"{path}.table.soh", "must hold fractions above zero")
    return partial(table_efficiency, ages, soh)
