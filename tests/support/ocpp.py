"""Constructed OCPP frames, and a simulated charge."""

from datetime import UTC, datetime

from cellgauge import WarningCode
from cellgauge.ocpp import read_transactions

START_S = 1_741_082_400
REGISTER = "Energy.Active.Import.Register"


def stamp(time_s):
    return datetime.fromtimestamp(START_S + time_s, UTC).isoformat()


def start(time_s=0, connector=1, meter_wh=5000, message="s"):
    payload = {"connectorId": connector, "meterStart": meter_wh, "timestamp": stamp(time_s)}
    return [2, message, "StartTransaction", payload]


def stop(time_s, meter_wh, transaction=7):
    payload = {"transactionId": transaction, "meterStop": meter_wh, "timestamp": stamp(time_s)}
    return [2, "e", "StopTransaction", payload]


def meter(time_s, values, connector=1, transaction=7):
    """`values` maps each measurand to its value, or to all the other fields of its sample."""
    samples = [
        {"measurand": name, **(value if isinstance(value, dict) else {"value": str(value)})}
        for name, value in values.items()
    ]
    time = time_s if isinstance(time_s, str) else stamp(time_s)
    payload = {"connectorId": connector, "transactionId": transaction}
    return [
        2,
        "m",
        "MeterValues",
        payload | {"meterValue": [{"timestamp": time, "sampledValue": samples}]},
    ]


def dc(minute, **changes):
    """A minute of a charge at 60 kW."""
    values = {
        REGISTER: 5000 + 1000 * minute,
        "Voltage": 400,
        "Current.Import": 150,
        "SoC": 30 + minute,
    }
    return values | {REGISTER if name == "register" else name: v for name, v in changes.items()}


def only(frames):
    (transaction,) = read_transactions(frames)
    return transaction


def codes(transaction):
    return {WarningCode.Name(w.code).removeprefix("WARNING_CODE_") for w in transaction.warnings}


def charge(first_soc=20, minutes=40, start_s=0, first_wh=5000, battery_wh=60_000):
    """The time and the values of each minute of a charge at 60 kW."""
    for minute in range(minutes + 1):
        soc = first_soc + 100_000 * minute / battery_wh
        volts = 330 + 0.7 * soc
        values = {"Voltage": round(volts, 1), "Current.Import": round(60_000 / volts, 1)}
        yield (
            start_s + 60 * minute,
            values | {REGISTER: first_wh + 1000 * minute, "SoC": round(soc)},
        )


def metered(samples, **where):
    return [meter(time_s, values, **where) for time_s, values in samples]


def event(time_s, values, kind="Updated", transaction="tx", evse=1):
    """The same as `meter`, from OCPP 2.0.1 on."""
    payload = {
        "eventType": kind,
        "timestamp": stamp(time_s),
        "transactionInfo": {"transactionId": transaction},
        "meterValue": meter(time_s, values)[3]["meterValue"],
    }
    return [2, "t", "TransactionEvent", payload | ({"evse": {"id": evse}} if evse else {})]


def needs(mode="DC", evse=1, **battery):
    said = {"requestedEnergyTransfer": mode, "dcChargingParameters": battery}
    return [2, "n", "NotifyEVChargingNeeds", {"evseId": evse, "chargingNeeds": said}]
