"""Telling an AC session, whose readings are the grid's, from a DC one."""

import numpy as np

from cellgauge._repairs import Repairs
from cellgauge.ocpp._clock import Floats
from cellgauge.v1 import diagnostics_pb2 as codes

# Assumed: mains voltages to neutral, and between lines in North America, with their tolerances.
MAINS_V = ((95.0, 132.0), (187.0, 264.0))
# Derived: three phases of 63 A, the most that an AC connector carries, with a margin.
MAX_AC_POWER_W = 48e3
USUAL_AC_POWER_W = 24e3  # Derived: the same for the usual 32 A.
# Assumed: over this rise in SOC a pack's voltage follows it with at least this correlation.
TELLING_SOC_RISE = 0.1
PACK_CORRELATION = 0.5  # Assumed: see above.

AC_SESSION = (
    "this is an AC session: {evidence}, so these are readings of the mains and not of the "
    "battery, and the energy includes the losses of the car's charger; send a DC session"
)


def is_mains(voltage_v: Floats) -> bool:
    live_v = voltage_v[voltage_v > 0]
    return len(live_v) > 0 and any(low <= np.median(live_v) <= high for low, high in MAINS_V)


def reason_to_decline(columns: dict[str, Floats], has_phases: bool, repairs: Repairs) -> str | None:
    """Why the columns are not a battery's, if they are not."""
    voltage_v, soc = columns["voltage_v"], columns["soc"]
    has_voltage, has_soc = np.isfinite(voltage_v).any(), np.isfinite(soc).any()
    peak_w = _peak_power_w(columns)
    if has_phases and not has_voltage and peak_w <= MAX_AC_POWER_W:
        return AC_SESSION.format(evidence="voltage or current is given by phase")
    if is_mains(voltage_v) and peak_w <= USUAL_AC_POWER_W:
        if not has_soc:
            return AC_SESSION.format(evidence="the voltage is the mains' and there is no SoC")
        if _ignores_soc(voltage_v, soc):
            return AC_SESSION.format(
                evidence="the voltage is the mains' and does not rise with SoC"
            )
    if not has_voltage and not has_soc:
        return (
            "the transaction has neither SoC nor a DC voltage, as in an AC session; have the "
            "charger sample SoC, Voltage, Current.Import and Energy.Active.Import.Register"
        )
    if not has_voltage and peak_w <= USUAL_AC_POWER_W:
        message = "the session was taken as DC; if it was AC, the energy includes charging losses"
        repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "energy_wh", message)
    return None


def _peak_power_w(columns: dict[str, Floats]) -> float:
    """The highest power reading, or the register's mean rate if that is higher."""
    powers_w = [np.zeros(1), columns["power_w"], columns["current_a"] * columns["voltage_v"]]
    known = np.isfinite(columns["energy_wh"])
    if known.sum() > 1:
        powers_w[0] += 3600 * np.ptp(columns["energy_wh"][known]) / np.ptp(columns["time_s"][known])
    return float(np.nanmax(np.concatenate(powers_w)))


def _ignores_soc(voltage_v: Floats, soc: Floats) -> bool:
    live = np.flatnonzero(np.isfinite(voltage_v))
    rows = np.flatnonzero(np.isfinite(soc))
    if np.ptp(soc[rows]) < TELLING_SOC_RISE or len(live) < 2:
        return False
    at_soc_v = np.interp(rows, live, voltage_v[live])
    covariance = np.mean((at_soc_v - at_soc_v.mean()) * (soc[rows] - soc[rows].mean()))
    return bool(
        np.ptp(at_soc_v) == 0 or covariance < PACK_CORRELATION * at_soc_v.std() * soc[rows].std()
    )
