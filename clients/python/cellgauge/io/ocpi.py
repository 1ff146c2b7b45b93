"""OCPI sessions and charge detail records, as the OCPP frames that would have told the same."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from typing import Any

from cellgauge.errors import DeclinedError
from cellgauge.io.errors import FileError, quote
from cellgauge.ocpp._readings import fields, keyword, label, number, read_stamp

MAX_DEPTH = 3  # A session lies in a list, in a response's `data`, in a list of pages.
EDGE_S = 0.001  # A period's mean holds until this long before the next period starts.
TOTAL_TOLERANCE = 0.1  # The periods' energy fits the session's total if it is within this share.
# From OCPI 2.2.1: a session's address, which alone names the session of a PATCH.
URL = re.compile(r"sessions/(?P<countrycode>\w\w)/(?P<partyid>\w{3})/(?P<id>[^/?\s]+)", re.I)
MAX_URL = 500
# From OCPI 2.2.1's CdrDimensionType: means over the period, in A and kW.
MEANS = {"current": ("Current.Import", "A"), "power": ("Power.Active.Import", "kW")}


def find_sessions(
    value: Any, most: int | None = None, depth: int = 0, named: dict[str, str] | None = None
) -> list[dict[str, Any]]:
    """The sessions and their updates in a JSON value, among the first `most` of each list."""
    if isinstance(value, dict):
        item = fields(value)
        if "chargingperiods" in item or ("kwh" in item and (named or "lastupdated" in item)):
            return [(named or {}) | item]
        urls = (URL.search(text[:MAX_URL]) for text in item.values() if isinstance(text, str))
        named = next((url.groupdict() for url in urls if url), named)
    if depth == MAX_DEPTH or not isinstance(value, dict | list):
        return []
    parts = value.values() if isinstance(value, dict) else value[:most]
    nested = (part for part in parts if isinstance(part, dict | list))
    return [session for part in nested for session in find_sessions(part, most, depth + 1, named)]


def _merge(updates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each session once. An id is unique only within an operator, and a PATCH may name neither."""
    merged: list[dict[str, Any]] = []
    by_id: dict[str, list[dict[str, Any]]] = {}
    for update in updates:
        name, is_whole = label(update.get("id")), "startdatetime" in update
        alike = by_id.setdefault(name, []) if name else [] if is_whole else merged
        alike = [session for session in alike if _may_be_same(session, update)]
        if len(alike) > 1 and not is_whole:
            alike = [s for s in alike if not s.get("enddatetime")] or alike
            if len(alike) > 1:
                raise FileError(
                    "an OCPI update fits several sessions; save each PATCH with its URL, or with "
                    "the session's country_code, party_id and id"
                )
        if not alike:
            merged.append(session := dict(update))
            by_id.setdefault(name, []).append(session)
            continue
        session = alike[-1]
        old, new = _listed(session), _listed(update)
        # A PATCH adds periods, and a PUT has them all.
        if is_whole and old and new and _periods(update)[0][0] < _periods(session)[-1][0]:
            session |= update if len(new) >= len(old) else {}
        else:
            session |= update | {"chargingperiods": old + new}
    return merged


def _listed(session: dict[str, Any]) -> list[Any]:
    periods = session.get("chargingperiods")
    return periods if isinstance(periods, list) else []


def _place(session: dict[str, Any]) -> list[str]:
    """The operator's country and id, and the EVSE."""
    evse = (fields(session.get("cdrlocation")) or session).get("evseuid")
    return [*(label(session.get(key)).upper() for key in ("countrycode", "partyid")), label(evse)]


def _may_be_same(session: dict[str, Any], update: dict[str, Any]) -> bool:
    return all(
        a == b or not (a and b) for a, b in zip(*map(_place, (session, update)), strict=True)
    )


def as_frames(updates: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Frames with their stations."""
    sessions = [session for session in _merge(updates) if _listed(session)]
    has_operators = len({tuple(_place(session)[:2]) for session in sessions}) > 1
    named = {}
    for count, session in enumerate(sessions, start=1):
        station = "*".join(filter(None, _place(session)[0 if has_operators else 2 :]))
        named[station, label(session.get("id")) or f"#{count}"] = session
    if not any("stateofcharge" in p for session in named.values() for _, p in _periods(session)):
        raise FileError(
            "it holds OCPI sessions, but no charging period has a STATE_OF_CHARGE; ask the "
            "operator for Session objects that have it, as a CDR never does",
            code=DeclinedError.default_code,
        )
    return [
        {"station": station, "frame": [2, "", action, payload]}
        for (station, name), session in named.items()
        for action, payload in _calls(name, session)
    ]


def _calls(name: str, session: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    if supply := fields(session.get("cdrlocation")).get("connectorpowertype"):
        needs = {"requestedEnergyTransfer": supply}
        yield "NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}
    event = {"transactionInfo": {"transactionId": name}, "evse": {"id": 1}}
    values = list(_meter_values(session))
    yield "TransactionEvent", event | {"eventType": "Started", "meterValue": values}


def _periods(session: dict[str, Any]) -> list[tuple[float, dict[str, float]]]:
    """Each period's start and its volumes by type, in order of time."""
    found = {}
    for period in map(fields, _listed(session)):
        stamp, dimensions = read_stamp(period.get("startdatetime")), period.get("dimensions")
        if stamp is None:
            raise FileError(
                f"a charging period of the OCPI session {quote(session.get('id'))} starts at "
                f"{quote(period.get('startdatetime'))}, which is not an ISO 8601 time"
            )
        pairs = map(fields, dimensions if isinstance(dimensions, list) else ())
        volumes = {keyword(pair.get("type")): number(pair.get("volume")) for pair in pairs}
        found[stamp.time_s] = {kind: v for kind, v in volumes.items() if not math.isnan(v)}
    return sorted(found.items())


def _meter_values(session: dict[str, Any]) -> Iterator[dict[str, Any]]:
    periods = _periods(session)
    end = read_stamp(session.get("enddatetime") or session.get("stopdatetime"))
    starts_s = [start_s for start_s, _ in periods]
    ends_s = [*starts_s[1:], end.time_s if end else -math.inf]
    before_kwh = [0.0, *_running_kwh(session, [volumes for _, volumes in periods])]
    for (start_s, volumes), end_s, kwh in zip(periods, ends_s, before_kwh, strict=False):
        means = [_sample(*MEANS[kind], volumes[kind]) for kind in MEANS if kind in volumes]
        state = [] if math.isnan(before_kwh[-1]) else [_sample("Energy.Active.Net", "kWh", kwh)]
        if "stateofcharge" in volumes:
            state.append(_sample("SoC", "Percent", volumes["stateofcharge"]))
        yield _at(start_s, means + state)
        if end_s - EDGE_S > start_s:
            yield _at(end_s - EDGE_S, means)


def _running_kwh(session: dict[str, Any], periods: list[dict[str, float]]) -> list[float]:
    """The energy up to the end of each period; NaN if a period that charged gives none."""
    has_energy = [any(kind.startswith("energy") for kind in volumes) for volumes in periods]
    socs = [volumes.get("stateofcharge", math.nan) for volumes in periods]
    charged = [later > soc for soc, later in pairwise(socs)]
    if not any(has_energy) or (True, False) in zip(charged, has_energy, strict=False):
        return [math.nan] * len(periods)
    parts_kwh = [
        volumes.get("energy", volumes.get("energyimport", 0) - volumes.get("energyexport", 0))
        for volumes in periods
    ]
    total_kwh = number(session.get("kwh", session.get("totalenergy")))
    # Against the specification, some operators give the running total in every period.
    is_total = [
        abs(kwh - total_kwh) <= TOTAL_TOLERANCE * total_kwh
        for kwh in (max(parts_kwh), sum(parts_kwh))
    ]
    return list(accumulate(parts_kwh, max) if is_total == [True, False] else accumulate(parts_kwh))


def _sample(measurand: str, unit: str, value: float) -> dict[str, Any]:
    return {"measurand": measurand, "unit": unit, "value": value}


def _at(time_s: float, samples: list[dict[str, Any]]) -> dict[str, Any]:
    return {"timestamp": as_moment(time_s), "sampledValue": samples}


def as_moment(time_s: float) -> datetime | None:
    """Unix time as a frame's timestamp; None if it is no date."""
    try:
        return datetime.fromtimestamp(time_s, UTC)
    except (ValueError, OverflowError, OSError):
        return None
