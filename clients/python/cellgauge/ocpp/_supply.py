"""Telling where a charger's meter is: at a DC outlet, or on the AC supply."""

import numpy as np

from cellgauge.core.repairs import Repairs
from cellgauge.ocpp._clock import Floats
from cellgauge.ocpp._readings import Reading
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.telemetry_pb2 import (
    METER_LOCATION_AC_SUPPLY,
    METER_LOCATION_DC_OUTLET,
    MeterLocation,
)

# Derived: three phases of 63 A, the most that an AC connector carries, with a margin.
MAX_AC_POWER_W = 48e3
USUAL_AC_POWER_W = 24e3  # Derived: the same for the usual 32 A.
# A meter is on the DC side if, over this rise in SOC, its voltage follows with this correlation.
SMALLEST_SOC_RISE = 0.1
PACK_CORRELATION = 0.8
# From empty to full a pack's voltage rises by more than this share; the mains drift by less.
PACK_RISE = 0.04
# Over this long, the steps of a register that counts whole kWh do not pass for power.
RATE_SPAN_S = 1800.0


def locate_meter(
    columns: dict[str, Floats], readings: list[Reading], is_dc: bool | None, repairs: Repairs
) -> tuple[MeterLocation.ValueType, str]:
    """The meter's location and, for the AC supply, what shows it. `is_dc` is the car's word.

    A voltage or current with no sign of AC is taken as DC. The services check that again, by how
    the readings behave.
    """
    if any(r.location == "inlet" and r.quantity == "energy_wh" for r in readings):
        return METER_LOCATION_AC_SUPPLY, "the meter is at the charger's inlet"
    if is_dc is False:
        return METER_LOCATION_AC_SUPPLY, "the car asked for AC"
    peak_w = _peak_power_w(columns)
    if is_dc or peak_w > MAX_AC_POWER_W or _follows_soc(columns["voltage_v"], columns["soc"]):
        return METER_LOCATION_DC_OUTLET, ""
    if any(reading.phase and reading.value for reading in readings):
        return METER_LOCATION_AC_SUPPLY, "its readings are given by phase"
    if np.isfinite(columns["voltage_v"]).any() or np.isfinite(columns["current_a"]).any():
        return METER_LOCATION_DC_OUTLET, ""
    return locate_by_power(peak_w, repairs), ""


def locate_by_power(power_w: float, repairs: Repairs) -> MeterLocation.ValueType:
    """The location of a meter of which only the energy is known."""
    if power_w > USUAL_AC_POWER_W:
        return METER_LOCATION_DC_OUTLET
    message = (
        "nothing tells AC from DC at this low power, so the meter was taken to be on the AC "
        "supply, before the losses of the car's charger"
    )
    repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "meter_location", message)
    return METER_LOCATION_AC_SUPPLY


def reason_to_decline(
    columns: dict[str, Floats], location: MeterLocation.ValueType, evidence: str
) -> str | None:
    """Why the columns say nothing of a battery, if they do not."""
    has = {name for name, values in columns.items() if np.isfinite(values).any()}
    is_ac = location == METER_LOCATION_AC_SUPPLY
    if is_ac and evidence and not ("soc" in has and has & {"energy_wh", "power_w"}):
        return (
            f"this is an AC session: {evidence}, so its voltage and current are not the "
            "battery's; send a DC session, or have the charger sample both SoC and "
            "Energy.Active.Import.Register"
        )
    if not has & {"voltage_v", "soc"}:
        return (
            "the transaction has neither SoC nor a DC voltage, as in an AC session; have the "
            "charger sample SoC, Voltage, Current.Import and Energy.Active.Import.Register"
        )
    return None


def _peak_power_w(columns: dict[str, Floats]) -> float:
    """The highest power reading, or the register's highest rate if that is higher."""
    powers_w = [np.zeros(1), columns["power_w"], columns["current_a"] * columns["voltage_v"]]
    known = np.isfinite(columns["energy_wh"])
    time_s, energy_wh = columns["time_s"][known], columns["energy_wh"][known]
    if len(time_s) > 1:
        first = np.arange(len(time_s) - 1)
        last = np.searchsorted(time_s, time_s[first] + min(RATE_SPAN_S, np.ptp(time_s)))
        first, last = first[last < len(time_s)], last[last < len(time_s)]
        powers_w.append(
            3600 * (energy_wh[last] - energy_wh[first]) / (time_s[last] - time_s[first])
        )
    return float(np.nanmax(np.abs(np.concatenate(powers_w))))


def _follows_soc(voltage_v: Floats, soc: Floats) -> bool:
    live, rows = np.flatnonzero(np.isfinite(voltage_v)), np.flatnonzero(np.isfinite(soc))
    if len(live) < 2 or len(rows) < 2 or np.ptp(soc[rows]) < SMALLEST_SOC_RISE:
        return False
    at_soc_v, soc = np.interp(rows, live, voltage_v[live]), soc[rows]
    covariance = np.mean((at_soc_v - at_soc_v.mean()) * (soc - soc.mean()))
    return bool(
        covariance > PACK_RISE * at_soc_v.mean() * soc.var()
        and covariance > PACK_CORRELATION * at_soc_v.std() * soc.std()
    )
