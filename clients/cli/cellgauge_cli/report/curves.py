"""Asks for the incremental-capacity curves of a few charges, spread over a log."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.client import Client
from cellgauge.core.columns import Floats
from cellgauge.errors import DeclinedError, InvalidArgumentError, LimitExceededError
from cellgauge.io import LogFile
from cellgauge.v1.capacity_service_pb2 import SESSION_KIND_CHARGE, Session
from cellgauge.v1.profile_pb2 import Battery

MOST_CURVES = 6
# A curve over a smaller share of its voltage than this is too short to show a peak.
NARROWEST_CURVE = 0.025


class Curve(NamedTuple):
    time_s: float
    voltage_v: Floats
    incremental_capacity_ah_per_v: Floats


class Curves(NamedTuple):
    found: list[Curve]
    """Oldest first."""
    why_none: str


def curves_over_age(
    client: Client, log: LogFile, battery: Battery, sessions: Sequence[Session]
) -> Curves:
    """The curve of the largest charge in each of a few stretches of the log."""
    charges = [session for session in sessions if session.kind == SESSION_KIND_CHARGE]
    found, why_none = [], "The log has no charge."
    for stretch in np.array_split(np.arange(len(charges)), MOST_CURVES):
        if not stretch.size:
            continue
        charge = max((charges[index] for index in stretch), key=lambda session: session.moved_ah)
        time_s = log.columns["time_s"]
        rows = (time_s >= charge.start_time_s) & (time_s <= charge.end_time_s)
        try:
            curve = client.analyze_charge({n: c[rows] for n, c in log.columns.items()}, battery)
        except (DeclinedError, InvalidArgumentError, LimitExceededError) as error:
            why_none = f"No charge gave a curve: {error}."
            continue
        volts = np.asarray(curve.detailed_voltage_v)
        if volts.size and np.ptp(volts) >= NARROWEST_CURVE * volts.max():
            heights = np.asarray(curve.detailed_incremental_capacity_ah_per_v)
            found.append(Curve(charge.start_time_s, volts, heights))
        else:
            why_none = "No charge is long and steady enough for a curve."
    return Curves(found, why_none)
