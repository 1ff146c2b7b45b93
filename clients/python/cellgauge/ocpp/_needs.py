"""What the car says of itself in `NotifyEVChargingNeeds`: its battery's energy, and AC or DC."""

import math
from typing import Any, NamedTuple

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.ocpp._clock import Floats
from cellgauge.ocpp._readings import Reading, Stamp, fields, keyword, number
from cellgauge.ocpp._supply import SMALLEST_SOC_RISE
from cellgauge.v1 import diagnostics_pb2 as codes

# Needs whose SoC is this far from the next sampled one were sent by another car.
OTHER_CAR_SOC = 0.1
# A claim outside this range, from a moped's battery to a lorry's, is ignored. Cars that do not know
# send 0 or their largest value.
CLAIM_RANGE_WH = (1e3, 2e6)
# A claim is believed if a full charge meters between these shares of it, given wear and losses.
CLAIM_SHARES = (0.5, 1.3)


class Needs(NamedTuple):
    """Each is NaN where the car did not say."""

    energy_wh: float = math.nan
    soc: float = math.nan
    # 1 for DC, and 0 for AC.
    direct: float = math.nan

    @property
    def is_dc(self) -> bool | None:
        return None if math.isnan(self.direct) else bool(self.direct)

    def as_readings(self, stamp: Stamp) -> list[Reading]:
        """With a time, they stay with their car if the transaction is split."""
        said = self._asdict().items()
        return [Reading(stamp, f"needs.{name}", v) for name, v in said if not math.isnan(v)]


def read_needs(payload: dict[str, Any]) -> Needs:
    needs = fields(payload.get("chargingneeds"))
    battery = fields(needs.get("dcchargingparameters"))
    mode = keyword(needs.get("requestedenergytransfer"))
    return Needs(
        number(battery.get("evenergycapacity")),
        number(battery.get("stateofcharge")) / 100,
        {"dc": 1.0, "ac": 0.0}.get(mode[:2], math.nan),
    )


def needs_of_car(readings: list[Reading], times: Floats) -> Needs:
    """The last needs among one car's readings, unless their SoC shows them to be another's."""
    timed = list(zip(times.tolist(), readings, strict=True))
    said = {r.quantity[6:]: (t, r.value) for t, r in timed if r.quantity.startswith("needs.")}
    socs = [(t, r.value) for t, r in timed if r.quantity == "soc" and r.value > 0]
    if "soc" in said and socs:
        time_s, soc = said["soc"]
        if soc and abs(min(socs, key=lambda pair: abs(pair[0] - time_s))[1] - soc) > OTHER_CAR_SOC:
            return Needs()
    return Needs(**{name: value for name, (_, value) in said.items()})


def believable_wh(
    needs: Needs, displayed_wh: Floats, columns: dict[str, Floats], repairs: Repairs
) -> float | None:
    """The energy that the car claims, in its needs or on display, if the charge bears it out."""
    claims_wh = [wh for wh in (needs.energy_wh, *displayed_wh[::-1]) if wh > 0]
    if not claims_wh:
        return None
    claim_wh, (low_wh, high_wh) = float(claims_wh[0]), CLAIM_RANGE_WH
    share = _full_charge_wh(columns) / claim_wh
    if low_wh <= claim_wh <= high_wh and not (share < CLAIM_SHARES[0] or share > CLAIM_SHARES[1]):
        return claim_wh
    message = f"the car claims a battery of {claim_wh:.0f} Wh, which does not fit; it was not used"
    repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "battery.nominal_energy_wh", message)
    return None


def _full_charge_wh(columns: dict[str, Floats]) -> float:
    """Roughly the energy of one unit of SoC; NaN if the charge is too short to tell."""
    time_s, soc, energy_wh = columns["time_s"], columns["soc"], columns["energy_wh"]
    if np.isnan(energy_wh).all():
        product_w = columns["current_a"] * columns["voltage_v"]
        steps_wh = (
            np.fmax(product_w, columns["power_w"]) * np.diff(time_s, prepend=time_s[0]) / 3600
        )
        energy_wh = np.where(np.isnan(steps_wh), np.nan, np.nancumsum(steps_wh))
    known = np.isfinite(soc + energy_wh)
    if not known.any() or np.ptp(soc[known]) < SMALLEST_SOC_RISE:
        return math.nan
    return float(np.ptp(energy_wh[known]) / np.ptp(soc[known]))
