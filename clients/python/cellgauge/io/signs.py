"""Giving the current the contract's sign: positive while the battery charges."""

import re
from collections.abc import Sequence

import numpy as np

from cellgauge.io.errors import FileError, quote
from cellgauge.io.numbers import Reader
from cellgauge.io.table import Column, Floats
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.wording import option

DISCHARGING = re.compile(r"^d$|dis_?ch|dch|dsg|entlad|放电", re.I)
CHARGING = re.compile(r"^c$|^(?!.*(not|no)[ _-]?ch).*(chg|charg|^cha$|laden|充电)", re.I)
# Maccor's states for a record at a step's end, a stop or a pause, with the step's last current.
CONTINUING = ("O", "S", "P")
# Assumed: the first record of a step may still show the step before it.
STRAY_SHARE = 0.05
# Assumed: below this share of the highest discharge current, a sign is noise.
NOISE_SHARE = 0.01

# Assumed: a change of current counts as a step from this share of the usual high current.
STEP_SHARE = 0.3
ANSWER_SHARE = 0.001  # Assumed: the voltage has answered a step from this share of itself.
# Assumed: the share of the evidence that must contradict the sign.
REVERSED_SHARE = 0.85
UNSIGNED_SHARE = 0.3  # Assumed: the share that must contradict the lack of a sign.
CONCLUSIVE_CASES = 5  # Assumed: from this many cases, a refusal and not a warning.


def apply_sign(columns: dict[str, Floats], modes: Sequence[Column], reader: Reader) -> None:
    """Set the sign of current and power in place, or refuse one that the log contradicts."""
    flows: list[str] = [name for name in ("current_a", "power_w") if name in columns]
    stated = reader.options.current_sign
    if not flows or any(_sign_by_mode(columns, flows, mode, reader) for mode in modes):
        return
    if stated == "discharge-positive":
        for name in flows:
            columns[name] = 0.0 - columns[name]
    elif stated is None:
        _check_sign(columns[flows[0]], columns, reader)


def _directions(mode: Column) -> Floats:
    """1 where the mode says charge, -1 where it says discharge, and 0 elsewhere."""
    labels = mode.labels()
    signs = {
        text: -1.0 if DISCHARGING.search(text[:64]) else float(bool(CHARGING.search(text[:64])))
        for text in set(labels)
    }
    directions = np.array([signs[text] for text in labels])
    is_own = np.array([text not in CONTINUING for text in labels])
    return directions[np.maximum.accumulate(np.where(is_own, np.arange(len(labels)), 0))]


def _sign_by_mode(
    columns: dict[str, Floats], flows: list[str], mode: Column, reader: Reader
) -> bool:
    """Whether the current had no sign, and has now taken the mode's."""
    directions, flow = _directions(mode), columns[flows[0]]
    flowing = np.abs(flow) > NOISE_SHARE * np.nanmax(np.abs(flow[directions < 0]), initial=0)
    discharging, others = flow[flowing & (directions < 0)], flow[flowing & (directions >= 0)]
    if not len(discharging) or np.mean(discharging < 0) > STRAY_SHARE:
        return False
    if len(others) and np.mean(others < 0) > STRAY_SHARE:
        if reader.options.current_sign is None:
            raise FileError(
                f"the current is positive where {quote(mode.header)} says discharge; "
                f"give {option('current_sign', 'discharge-positive')}"
            )
        return False
    for name in flows:
        columns[name] = np.where(directions < 0, 0.0 - np.abs(columns[name]), columns[name])
    message = f"the current has no sign, and took it from {quote(mode.header)}"
    reader.repairs.add(codes.WARNING_CODE_SIGN_RESTORED, flows[0], message, len(discharging))
    return True


def _check_sign(flow: Floats, columns: dict[str, Floats], reader: Reader) -> None:
    order = np.argsort(columns["time_s"], kind="stable")
    flow = flow[order]
    witness, agreement = "SOC", np.empty(0)
    if "soc" in columns:
        agreement = _agreement_with_soc(flow, columns["soc"][order])
    if len(agreement) < CONCLUSIVE_CASES and "voltage_v" in columns:
        witness, agreement = "voltage", _agreement_with_voltage(flow, columns["voltage_v"][order])
    against = int((agreement < 0).sum())
    if against and against >= REVERSED_SHARE * len(agreement):
        problem = (
            f"the {witness} moves against the current, so positive current seems to discharge; "
            f"give {option('current_sign', 'discharge-positive')}, or charge-positive to keep it"
        )
    elif against > 1 and against >= UNSIGNED_SHARE * len(agreement) and not (flow < 0).any():
        problem = (
            f"the current is never negative, yet the {witness} shows discharges; name the column "
            f"that tells them with {option('columns', ('mode', 'HEADER'))}, or keep it with "
            f"{option('current_sign', 'charge-positive')}"
        )
    else:
        return
    if against >= CONCLUSIVE_CASES:
        raise FileError(problem)
    reader.repairs.add(codes.WARNING_CODE_ASSUMPTION_MADE, "current_a", problem)


def _agreement_with_soc(flow: Floats, soc: Floats) -> Floats:
    """For each move of the SOC, 1 if the current since the last move had its sign, or -1."""
    rows = np.flatnonzero((soc > 0) & (soc <= 1))
    # Whole percents, so that the noise of a finer SOC does not count.
    percent = np.round(100 * soc[rows])
    moves = np.flatnonzero(np.diff(percent, prepend=np.nan) != 0)
    signs = np.sign(np.diff(percent[moves]) * np.diff(np.nancumsum(flow)[rows[moves]]))
    return np.asarray(signs[signs != 0])


def _agreement_with_voltage(flow: Floats, voltage_v: Floats) -> Floats:
    """For each step in the current, 1 if the voltage stepped the same way, or -1."""
    known = np.isfinite(flow) & (voltage_v > 0)
    flow, voltage_v = flow[known], voltage_v[known]
    if not flow.any():
        return np.empty(0)
    steps, answers_v = np.diff(flow), np.diff(voltage_v)
    is_step = np.abs(steps) > STEP_SHARE * np.quantile(np.abs(flow[flow != 0]), 0.95)
    has_answered = np.abs(answers_v) > ANSWER_SHARE * voltage_v[1:]
    return np.asarray(np.sign(steps * answers_v)[is_step & has_answered])
