"""Calls to the fade and lifetime handlers in this process, and simulated fade histories."""

import numpy as np

from cellgauge.v1 import diagnostics_pb2, fade_service_pb2, lifetime_service_pb2
from cellgauge_services.core.call import Call
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.rpc.fade import calibrate_fade, fit_fade
from cellgauge_services.rpc.lifetime import calibrate_lifetime, predict_lifetime

PROFILES = ProfileStore()
SONY = {"profile_name": "sony-us18650"}
SAMSUNG = {"profile_name": "samsung-icr18650-22p"}
ONE_AH = {"nominal_capacity_ah": 1.0}


def _caller(handler, request_type):
    def run(call=None, **fields):
        call = call or Call()
        response = handler(request_type(**fields), PROFILES, call)
        call.notes.write(response)
        return response

    return run


fit = _caller(fit_fade, fade_service_pb2.FitFadeRequest)
learn_fade = _caller(calibrate_fade, fade_service_pb2.CalibrateFadeRequest)
predict = _caller(predict_lifetime, lifetime_service_pb2.PredictLifetimeRequest)
learn_database = _caller(calibrate_lifetime, lifetime_service_pb2.CalibrateLifetimeRequest)


def warned(response):
    """The names of a response's warnings, without their prefix."""
    names = (diagnostics_pb2.WarningCode.Name(each.code) for each in response.warnings)
    return {name.removeprefix("WARNING_CODE_") for name in names}


def holds(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def history(ages, soh, axis="cycles", **fields):
    return {axis: np.asarray(ages, float).tolist(), "soh": np.asarray(soh).tolist(), **fields}


def kneed(ages, life):
    """A simulated cell that fades steadily, then ever faster, and is at 0.8 after `life`."""
    share = np.asarray(ages) / life
    return 1 - 0.07 * share - 0.13 * share**8


def kneed_batch(lives, until=1.04, axis="cycles"):
    """Simulated histories, each stopped at the share `until` of its life."""
    random = np.random.default_rng(1)
    batch = []
    for life in lives:
        ages = np.linspace(0, until * life, 60)
        batch.append(history(ages, kneed(ages, life) + random.normal(0, 3e-4, 60), axis))
    return batch


def correlated(random, count, deviation, correlation):
    """Errors in which each keeps `correlation` of the one before."""
    errors = random.normal(0, deviation, count)
    for index in range(1, count):
        errors[index] = (
            correlation * errors[index - 1] + (1 - correlation**2) ** 0.5 * errors[index]
        )
    return errors
