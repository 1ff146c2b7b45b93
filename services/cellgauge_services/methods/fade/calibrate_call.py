"""`CalibrateFade`: from many histories to a profile's `fade` section, and its held-out errors."""

from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge.v1.fade_model_pb2 import FadeLaw
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, LimitError
from cellgauge_services.methods.fade import fitting, forecast, lives, shapes
from cellgauge_services.methods.fade import history as histories
from cellgauge_services.methods.fade.history import CYCLES, Axis, History
from cellgauge_services.methods.fade.law import Law
from cellgauge_services.profiles.store import ProfileStore

ENOUGH_LIVES = 10
HELD_OUT_THRESHOLDS = (0.8, 0.85, 0.9, 0.95)
"""The first that half of the lives have reached is the one tested."""
MOST_HELD_OUT = 40


def calibrate_fade(
    request: messages.CalibrateFadeRequest, profiles: ProfileStore, call: Call
) -> messages.CalibrateFadeResponse:
    pack = profiles.pack(request.battery, call.notes)
    response = messages.CalibrateFadeResponse()
    pack.start_profile(response.profile)
    if len(request.histories) > lives.MOST_LIVES:
        raise LimitError("histories", f"holds more than {lives.MOST_LIVES:,}; send a fair sample")
    given = histories.read_histories(request.histories, call, lives.profile_basis(pack))
    model = response.profile.fade
    model.Clear()
    model.soh_basis = given[0].basis
    screened = []
    for history in given:
        call.check_wanted()
        screened.append(histories.without_outliers(history, next(iter(history.ages)), call))
        if len(screened[-1].soh) >= histories.FEWEST_POINTS:
            lives.store_life(screened[-1], pack.parallel, model.lives.add())
    population = lives.load(response.profile)
    if not population.lives:
        raise DeclinedError(
            "histories",
            f"needs {lives.FEWEST_LIVES} or more usable histories that count age in one way; "
            "send more, or fit a single one with FitFade",
        )
    _fit_law([history for history in screened if CYCLES in history.ages], model.law, call)
    if len(model.lives) < ENOUGH_LIVES:
        text = f"With fewer than {ENOUGH_LIVES} cells, forecasts will have wide intervals."
        call.notes.warn(codes.WARNING_CODE_FEW_CELLS, "histories", text)
    for axis, reference in population.lives.items():
        _hold_out(reference, axis, response, call)
    return response


def _fit_law(batch: Sequence[History], message: FadeLaw, call: Call) -> None:
    """Singh et al. 2019, Table 4: the mean of each cell's own coefficients."""
    cells = [fitting.Points(each.ages[CYCLES], each.soh, each.c_rate) for each in batch]
    cells = [points for points in cells if histories.distinct_ages(points.ages) >= 3]
    if not cells:
        return
    call.check_wanted()
    curves = [fitting.fit_curve(shapes.QUADRATIC, points) for points in cells]
    law = Law(*np.mean([curve.values * curve.units for curve in curves], axis=0).tolist())
    errors = [np.abs(law.state_of_health(ages, c_rate) - soh).mean() for ages, soh, c_rate in cells]
    if max(map(abs, law)) <= 1e15:
        message.k1, message.k2, message.k3 = law
        message.discharge_c_rate = float(np.median([points.c_rate[-1] for points in cells]))
        message.last_cycle = max(curve.last_age for curve in curves)
        message.mean_absolute_error = min(float(np.mean(errors)), 1.0)


def _hold_out(
    reference: lives.Lives, axis: Axis, response: messages.CalibrateFadeResponse, call: Call
) -> None:
    if not response.HasField("held_out_end_of_life_soh"):
        typical_end = np.median(reference.soh[:, -1])
        threshold = next((each for each in HELD_OUT_THRESHOLDS if typical_end <= each), None)
        if threshold is None:
            return
    else:
        threshold = response.held_out_end_of_life_soh
    endings = reference.endings(threshold)
    ended, errors = np.flatnonzero(endings.variances == 0), []
    for row in ended[:: len(ended) // MOST_HELD_OUT + 1]:
        call.check_wanted()
        past = reference.ages[row] <= endings.ages[row] / 2
        if np.count_nonzero(past) < 2:
            continue
        others = np.arange(len(endings.ages)) != row
        outlook = forecast.outlook(
            lives.Lives(reference.ages[others], reference.soh[others]),
            lives.Endings(endings.ages[others], endings.variances[others]),
            reference.ages[row, past],
            reference.soh[row, past],
            threshold,
            shared_error=0.0,
        )
        if outlook is not None:
            errors.append(abs(outlook.best_age - endings.ages[row]))
    if errors:
        response.held_out_end_of_life_soh = threshold
        response.held_out_errors.add(
            method=common_pb2.METHOD_REFERENCE_LIVES,
            quantity=f"end_of_life_{axis.name}",
            mean_absolute_error=float(np.mean(errors)),
            max_absolute_error=max(errors),
            case_count=len(errors),
            holdout=common_pb2.HOLDOUT_CELLS,
        )
