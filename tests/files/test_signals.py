"""Files of vehicle signals, and of OCPP frames."""

import json

import numpy as np
import pytest

from cellgauge.io import FileError, read_logs

BRANCH = "Vehicle.Powertrain.TractionBattery"
REPORTS = [
    (0, f"{BRANCH}.CurrentCurrent", 50),
    (0, f"{BRANCH}.CurrentVoltage", 350),
    (0, f"{BRANCH}.StateOfCharge.Current", 1),
    (10, f"{BRANCH}.CurrentVoltage", 351),
    (15, "Vehicle.LowVoltageBattery.CurrentVoltage", 12),
    (20, f"{BRANCH}.CurrentCurrent", 49),
    (30, f"{BRANCH}.CurrentVoltage", 352),
]
NAMES = list(dict.fromkeys(name for _, name, _ in REPORTS))
LAYOUTS = {
    "long": "ts,signal,value\n" + "".join(f"{t},{n},{v}\n" for t, n, v in REPORTS) + "9,Gear,P",
    "wide": f"ts,{','.join(NAMES)}\n"
    + "".join(f"{t},{','.join(str(v) * (n == each) for each in NAMES)}\n" for t, n, v in REPORTS),
    "viss": json.dumps(
        {"data": [{"path": n, "dp": {"ts": t, "value": str(v)}} for t, n, v in REPORTS]}
    ),
    "series": json.dumps({each: [[t, v] for t, n, v in REPORTS if n == each] for each in NAMES}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_signals_sent_on_change(read, name):
    assert {field: values.tolist() for field, values in read(LAYOUTS[name]).columns.items()} == {
        "time_s": [0, 10, 20, 30],
        "current_a": [50, 50, 49, 49],
        "voltage_v": [350, 351, 351, 352],
        "soc": [0.01] * 4,
    }


def test_signals_with_their_own_names_and_units(read):
    content = (
        'time,name,value,unit\n0,Shunt,1500,mA\n0,pack_voltage,48,V\n0,cellVoltages,"[3.1, 3.2]",V'
    )
    log = read(content, "--column=current=Shunt")
    assert log.columns["current_a"].tolist() == [1.5]
    np.testing.assert_equal(log.cell_voltages, {"1": [3.1], "2": [3.2]})
    with pytest.raises(FileError, match=r"--column current=.*'Shunt'"):
        read(content)


def meter_values(**sample):
    samples = [{"measurand": "SoC", "value": "50"}, {"measurand": "Voltage", **sample}]
    values = [{"timestamp": "2025-03-04T10:00:00Z", "sampledValue": samples}]
    return [2, "1", "MeterValues", {"connectorId": 1, "transactionId": 7, "meterValue": values}]


def test_each_dc_transaction_of_each_station_is_a_log(save, read):
    frames = {
        "A": meter_values(value="400"),
        "B": json.dumps(meter_values(value="800")),
        "C": meter_values(value="230", phase="L1-N"),
    }
    content = "\n".join(json.dumps({"station": name, "frame": frames[name]}) for name in frames)
    logs = read_logs(save(content))
    assert {log.name: log.columns["voltage_v"][0] for log in logs} == {"A/7": 400, "B/7": 800}
    assert "'C/7' is declined" in logs[0].warnings[-1].message
    with pytest.raises(FileError, match="AC session"):
        read(content, "--only=C/7")
