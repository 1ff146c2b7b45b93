"""Tells the ids that name a car from those that name a card or a contract."""

import re
from typing import Any

from cellgauge.ocpp._readings import fields, keyword, label

# The types of OCPP's IdToken that belong to the car, best first, with the prefix that each gets.
PREFIXES = {"vin": "VIN", "evccid": "VID", "macaddress": "VID"}
AUTOCHARGE = re.compile(r"VID:([0-9A-F:-]{12,})", re.IGNORECASE)
"""In OCPP 1.6 the car's MAC address comes as an id tag, behind this prefix."""


def vehicle_id(payload: dict[str, Any]) -> str:
    """Such as `VID:001681020001`, the same in every version of OCPP. Empty if none is given."""
    token = fields(payload.get("idtoken"))
    extras = token.get("additionalinfo")
    named = {
        keyword(fields(extra).get("type")): label(fields(extra).get("additionalidtoken"))
        for extra in (extras if isinstance(extras, list) else ())
    }
    named[keyword(token.get("type"))] = text = label(token.get("idtoken", payload.get("idtag")))
    if tagged := AUTOCHARGE.fullmatch(text):
        named["macaddress"] = tagged[1]
    for kind, prefix in PREFIXES.items():
        name = re.sub(r"[^0-9A-Z]", "", named.get(kind, "").upper())
        if len(set(name)) > 1:  # All zeros, or all F, stands for an address that is unknown.
            return f"{prefix}:{name}"
    return ""
