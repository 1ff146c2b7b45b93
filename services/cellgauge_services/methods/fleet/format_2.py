"""Opens a profile's fleet section. That of format 2 has no cell model, so one is fitted to it."""

import numpy as np

from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.core.arrays import floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError
from cellgauge_services.methods.fleet import model
from cellgauge_services.methods.fleet.calibration import learn
from cellgauge_services.methods.fleet.keeping import check_summaries
from cellgauge_services.methods.fleet.summaries import summary_of
from cellgauge_services.models.charging.points import MOST_POINTS, Charge
from cellgauge_services.profiles.pack import Pack

CURVE_KNOTS, RESISTANCE_KNOTS, COEFFICIENTS = 41, 6, 50  # From `FleetChargeModel`.
REPLAYED_SOC = ((0.15, 0.75), (0.35, 0.95))
REPLAYED_ERROR = 0.02  # Assumed: the 90 % error that replayed charges add, as they have no scatter.


def fleet_of(pack: Pack) -> model.FleetModel:
    return pack.model("fleet", _load, "CalibrateFleet")


def _load(profile: Profile) -> model.FleetModel:
    old = profile.fleet
    if old.HasField("cell") or not old.HasField("charge"):
        return model.load(profile)
    check_summaries(profile.fleet_summaries)
    summaries = list(profile.fleet_summaries.batteries)
    fitted, call = Profile(nominal_capacity_ah=profile.nominal_capacity_ah), Call()
    try:
        learn(summaries or _replayed(old), fitted, call)
    except (DeclinedError, np.linalg.LinAlgError):
        model.require(False, "fleet", "as CalibrateFleet returned it")
    if not summaries:
        fitted.fleet.scale_error = min(np.hypot(old.scale_error, REPLAYED_ERROR), 1.0)
        fitted.fleet.cell.usual_misfit *= 2
    for name in ("rested", "temperature_range_c"):
        if old.HasField(name):
            getattr(fitted.fleet, name).CopyFrom(getattr(old, name))
    return model.load(fitted)


def _replayed(old: messages.FleetModel) -> list[messages.BatterySummary]:
    """For a profile whose summaries were cleared: steady charges, as its coefficients give them."""
    values = floats(old.charge.coefficients)
    is_sound = len(values) == 3 * COEFFICIENTS and np.abs(values).max() <= model.LARGEST_VALUE
    model.require(
        is_sound, "fleet.charge.coefficients", f"{3 * COEFFICIENTS} values of a cell's size"
    )
    lowest, highest = model.checked_range(old.soh_range, "soh_range", 0.01, 10)
    rates = model.checked_range(old.charge.c_rate_range, "charge.c_rate_range", 1e-6, 100)
    usual_c = old.charge.usual_temperature_c if old.HasField("temperature_range_c") else np.nan
    batteries = []
    for index, soh in enumerate(np.linspace(lowest, highest, 5).tolist()):
        worn = (soh - (lowest + highest) / 2) ** np.arange(3) @ values.reshape(3, -1)
        curve_v, drop_v, _ = np.split(worn, [CURVE_KNOTS, CURVE_KNOTS + RESISTANCE_KNOTS])
        batteries.append(battery := messages.BatterySummary(id=str(index)))
        for rate in rates:
            for start, stop in REPLAYED_SOC:
                soc, same = np.linspace(start, stop, MOST_POINTS), np.ones(MOST_POINTS)
                open_v, load_v = (
                    np.interp(soc, np.linspace(0, 1, len(v)), v) for v in (curve_v, drop_v)
                )
                columns = (
                    (soc - start) * soh,
                    open_v + load_v * rate / soh,
                    usual_c * same,
                    rate * same,
                )
                charge = summary_of(Charge(np.c_[*columns, 0 * same, 1e-6 * same]))
                charge.reported_soh, charge.reported_soc_gain = soh, stop - start
                charge.anchor_soc = start
                battery.charges.append(charge)
    return batteries
