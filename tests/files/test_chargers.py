"""Files from chargers: logs of frames, tables of meter values and of sessions, and OCPI."""

import json

import numpy as np
import pytest

from cellgauge import Battery
from cellgauge.io import FileError, read_logs
from cellgauge.v1.telemetry_pb2 import METER_LOCATION_AC_SUPPLY, METER_LOCATION_DC_OUTLET
from tests.support.ocpp import REGISTER, START_S, charge, metered, only, stamp, start, stop


def frames(soc=20, first_wh=5000, start_s=0):
    calls = metered(charge(soc, 20, start_s, first_wh))
    opening = [start(start_s, meter_wh=first_wh), [3, "s", {"transactionId": 7}]]
    replied = [frame for call in calls for frame in (call, [3, "m", {}])]
    return [*opening, *replied, stop(start_s + 1200, first_wh + 20_000)]


def plain(prefix, suffix=""):
    def write(number, station, frame):
        way = "receive message" if frame[0] == 2 else "answering with"
        time = f"10:{number // 60:02}:{number % 60:02}"
        words = {"cp": station, "way": way, "time": time, "n": number, "thread": number // 4 % 3}
        return prefix.format(**words) + json.dumps(frame) + suffix.format(**words)

    return write


LINES = {
    "keyed": plain(
        "[INFO ] 2025-03-04 {time},000 a.Log (qtp1-{thread}) - [chargeBoxId={cp}] Got: "
    ),
    "bare": plain("{cp} : "),
    "bracketed": plain("[2025-03-04T{time}Z] [{cp}] [IN] "),
    "python": plain("2025-03-04 {time}.433 INFO (MainThread) [ocpp] {cp}: {way} "),
    "logger": plain("INFO:ocpp:{cp}: {way} "),
    "syslog": plain("Mar  4 {time} host evcc[510903]: [ocpp  ] TRACE recv {cp}: "),
    "thread after": plain("{time} {cp} [worker-{thread}] #{n} <<< "),
    "words after": plain("{time}\t{cp}\tsocket got text\t", " (took {n} ms)"),
    "address": plain("\x1b[32m{time}\x1b[0m ws://host:9000/ocpp/{cp} -> "),
    "key after": plain("{time} ", " station={cp}"),
    "wrapped": lambda n, cp, frame: f"{cp}: {json.dumps(frame, indent=1)}",
    "repr": lambda n, cp, frame: f"{cp}: {frame!r}",
    "docker": lambda n, cp, frame: json.dumps({"log": f"{cp}: send {json.dumps(frame)}\n"}),
    "logfmt": lambda n, cp, frame: f"level=info cp_id={cp} msg={json.dumps(json.dumps(frame))}",
    "csv": lambda n, cp, frame: f'{n},{cp},"' + json.dumps(frame).replace('"', '""') + '"',
}


@pytest.mark.parametrize("style", LINES)
@pytest.mark.parametrize("second", [(50, 90_000, 10), (20, 5000, 0)])
def test_frames_behind_any_prefix_go_to_their_station(save, style, second):
    stations = {"CP-1": frames(), "4521": frames(*second)}
    mixed = [
        pair
        for both in zip(*stations.values(), strict=True)
        for pair in zip(stations, both, strict=True)
    ]
    lines = [LINES[style](number, *pair) for number, pair in enumerate(mixed)]
    logs = read_logs(save("\n".join(["server started", *lines])))
    assert [log.name for log in logs] == ["CP-1/7", "4521/7"]
    for log, sent in zip(logs, stations.values(), strict=True):
        np.testing.assert_equal(log.columns, only(sent).columns)


@pytest.mark.parametrize("style", [*LINES, "no station"])
def test_one_station_is_never_parted_by_its_prefix(read, style):
    write = LINES.get(style, plain("{time} (pool-{thread}) {n} "))
    log = read("\n".join(write(number, "CP-1", frame) for number, frame in enumerate(frames())))
    np.testing.assert_equal(log.columns, only(frames()).columns)
    assert not log.warnings


def test_a_frame_that_is_cut_short_is_reported(read):
    lines = [f"cp1 : {json.dumps(frame)}" for frame in frames()]
    log = read("\n".join([*lines[:10], lines[10][:100], *lines[11:]]))
    assert len(log.columns["soc"]) == 20
    assert "not whole OCPP frames" in log.warnings[-1].message


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda frame: json.dumps(frame)[:70], "cut short.*line 1"),
        (lambda frame: json.dumps(frame[-1]), "line 3 has OCPP meter values, but not within"),
        (lambda frame: '[2,"1","Heartbeat",{}]', "no transaction with meter values"),
    ],
)
def test_a_log_that_cannot_be_read_gets_its_true_cause(read, write, cause):
    with pytest.raises(FileError, match=cause):
        read("\n".join(f"10:00:00 cp1 : {write(frame)}" for frame in frames()))


def table(header, row, samples, order=1):
    rows = [row(t, name, value) for t, values in samples for name, value in values.items()]
    return "\n".join([header, *rows[::order]])


@pytest.mark.parametrize(
    "content",
    [
        table("Value Timestamp,Value,Measurand", lambda t, n, v: f"{stamp(t)},{v},{n}", charge()),
        table(
            "transaction_pk;measurand;location;unit;value;value_timestamp",
            lambda t, n, v: f"7;{n};NULL;NULL;{str(v).replace('.', ',')};{stamp(t)[:19]}",
            charge(),
            order=-1,
        ),
        table(
            "ts,measurand,value,location,format",
            lambda t, n, v: (
                f"{START_S + t},{n},{v},Outlet,Raw\n{START_S + t},Voltage,24,Body,Raw\n"
                f"{START_S + t},,OCMF|x,,SignedData"
            ),
            charge(),
        ),
        f"timestamp,Voltage,Current.Import (A),{REGISTER},SoC\n"
        + "\n".join(",".join(map(str, [stamp(t), *v.values()])) for t, v in charge()),
    ],
    ids=["plain", "newest first", "locations", "wide"],
)
def test_a_table_of_meter_values_reads_as_its_frames(read, content):
    log = read(content)
    np.testing.assert_equal(log.columns, only(metered(charge())).columns)
    assert log.meter_location == METER_LOCATION_DC_OUTLET


@pytest.mark.parametrize("header", ["transaction_id", "note"])
def test_a_table_of_two_cars_is_two_logs(save, header):
    content = table(
        f"timestamp,measurand,value,{header}",
        lambda t, n, v: f"{stamp(t)},{n},{v},{1 + (t > 5000)}",
        [*charge(), *charge(30, start_s=9000, first_wh=45_000)],
    )
    assert [log.columns["soc"][0] for log in read_logs(save(content))] == [0.2, 0.3]


def test_other_measurands_than_ocpps_are_a_plain_log(read):
    log = read("time,measurand,value\n0,current,2\n0,voltage,3.7\n1,current,2\n1,voltage,3.8")
    assert (log.columns["current_a"].tolist(), log.meter_location) == ([2, 2], 0)


def ocpi(name="s1", energy=lambda n: 10, kind="ENERGY", soc="STATE_OF_CHARGE"):
    volumes = [{kind: energy(n), "CURRENT": 150 - 10 * n, soc: 20 + 15 * n} for n in range(4)]
    periods = [
        {
            "start_date_time": stamp(600 * n),
            "dimensions": [{"type": key, "volume": volume} for key, volume in each.items()],
        }
        for n, each in enumerate(volumes)
    ]
    return {"id": name, "kwh": 40, "end_date_time": stamp(2400), "charging_periods": periods}


@pytest.mark.parametrize(
    "value",
    [
        ocpi(),
        {"data": [ocpi(kind="ENERGY_IMPORT")], "status_code": 1000},
        [ocpi() | {"charging_periods": ocpi()["charging_periods"][:2]}, ocpi()],
        ocpi(energy=lambda n: 10 * (n + 1)),
    ],
)
def test_an_ocpi_period_has_its_soc_at_the_start_and_a_mean_current(read, value):
    columns = read(json.dumps(value)).columns
    known = np.isfinite(columns["soc"])
    assert columns["energy_wh"][known].tolist() == [0, 10_000, 20_000, 30_000]
    charge_ah = np.trapezoid(columns["current_a"], columns["time_s"]) / 3600
    assert charge_ah == pytest.approx(90, rel=1e-4)


def test_ocpi_energy_with_a_hole_is_not_used(read):
    content = json.dumps(ocpi(energy=lambda n: None if n == 1 else 10))
    assert set(read(content).columns) == {"time_s", "current_a", "soc"}


def test_each_ocpi_session_is_a_log_and_needs_its_soc(save):
    assert [log.name for log in read_logs(save(json.dumps([ocpi("a"), ocpi("b")])))] == ["a", "b"]
    with pytest.raises(FileError, match="STATE_OF_CHARGE"):
        read_logs(save(json.dumps(ocpi(soc="TIME"))))


def test_ocpi_sessions_of_two_operators_with_one_id_stay_apart(save):
    both = [ocpi() | {"country_code": "NL", "party_id": party} for party in ("AAA", "BBB")]
    assert [log.name for log in read_logs(save(json.dumps(both)))] == ["NL*AAA/s1", "NL*BBB/s1"]


@pytest.mark.parametrize("names", ["id", "url", "nothing"])
def test_an_ocpi_patch_adds_its_periods(read, names):
    whole = ocpi() | {"start_date_time": stamp(0), "country_code": "NL", "party_id": "AAA"}
    first, *later = whole["charging_periods"]
    patches = [{"charging_periods": [period]} for period in later]
    if names == "id":
        patches = [patch | {"id": "s1"} for patch in patches]
    elif names == "url":
        patches = [{"url": "/ocpi/2.2.1/sessions/NL/AAA/s1", "body": patch} for patch in patches]
    sent = json.dumps([whole | {"charging_periods": [first]}, *patches])
    np.testing.assert_equal(read(sent).columns, read(json.dumps(whole)).columns)


def test_an_ocpi_patch_that_fits_two_sessions_is_refused(read):
    sessions = [ocpi(name) | {"start_date_time": stamp(0)} for name in "ab"]
    with pytest.raises(FileError, match="with its URL"):
        read(json.dumps([*sessions, {"charging_periods": ocpi()["charging_periods"][-1:]}]))


def test_sessions_with_no_end_do_not_overlap(read):
    rows = [f"2025-03-04 {hour}:00,A,30,20,80" for hour in (10, 13, 16)]
    log = read("\n".join(["Start,VIN,kWh,Start SOC,End SOC", *rows]))
    assert (np.diff(log.columns["time_s"]) > 0).all()


def test_a_sessions_energy_is_held_against_its_meter(read, save):
    content = "Meter start (kWh),Meter stop (kWh),Energy (kWh),SoC start,SoC end\n100,130,39,20,80"
    with pytest.raises(FileError, match="contradicts the meter"):
        read(content)
    assert (
        read_logs(save(content), battery=Battery(nominal_energy_wh=52e3))[0].columns["energy_wh"][
            -1
        ]
        == 30_000
    )
    assert read(content, "--column", "energy=").columns["energy_wh"][-1] == 30_000
    assert read(content, "--column", "energy=Energy").columns["energy_wh"][-1] == 39_000


@pytest.mark.parametrize("length", ["2h17m55s", "PT2H17M55S", "137m55s", "2 h 17 min 55 s"])
def test_a_duration_in_several_units(read, length):
    log = read(f"Created,Duration,kWh,Start SOC,End SOC\n2025-03-04 10:00,{length},30,20,80")
    assert np.ptp(log.columns["time_s"]) == 8275


TIMES = "2025-03-04 10:00,2025-03-04 10:30"


@pytest.mark.parametrize(
    "content",
    [
        f"Arrival,Departure,Energy (Wh),SOC arrival,SOC departure\n{TIMES},30000,20,80",
        f"Start Date,End Date,Energy (kWh),Start SOC,End SOC\n{TIMES},30,20%,80%",
        f"startedAt,stoppedAt,kWhDelivered,initialSoc,finalSoc\n{TIMES},30,0.2,0.8",
        f"start_time,stop_time,meter_start,meter_stop,soc_start,soc_stop\n{TIMES},500,30500,20,80",
        f"Plug in,Plug out,Total kWh,State of Charge at start,State of Charge at end\n"
        f"{TIMES},30,20,80",
        "Day;Date;Start;End;Energy (Wh);SOC start;SOC end\nTue;2025-03-04;10:00;10:30;30.000;20;80",
        f"From,To,Charge,$/kWh,kWh,SoC (start),SoC (end)\n{TIMES},15,0.5,30,20,80",
        "Sessions\nSession start;Duration (min);Energy;SoC start [%];SoC end [%]\n"
        "2025-03-04 10:00;30;30,0;20;80",
        "Date,Charging time (hh:mm:ss),Energy Delivered,Start SoC,End SoC\n"
        "2025-03-04 10:00,00:30:00,30,20,80",
    ],
)
def test_a_row_for_a_session(read, content):
    log = read(content)
    np.testing.assert_equal(
        log.columns,
        {"time_s": [START_S, START_S + 1800], "energy_wh": [0, 30_000], "soc": [0.2, 0.8]},
    )
    assert log.meter_location == METER_LOCATION_DC_OUTLET


SESSIONS = """Session ID,{},Start,End,kWh,Start SOC,End SOC
1,A,2025-03-04 10:00,2025-03-04 10:30,30,20,80
2,B,2025-03-04 11:00,2025-03-04 18:00,40,30,80
3,A,2025-03-05 10:00,2025-03-05 10:30,25,40,90
4,B,2025-03-05 11:00,2025-03-05 11:30,25,0,0
"""


def test_only_a_vehicles_id_joins_sessions(save):
    logs = read_logs(save(SESSIONS.format("Station")))
    assert [log.name for log in logs] == ["session 1", "session 2", "session 3"]
    for found in (
        read_logs(save(SESSIONS.format("VIN"))),
        read_logs(save(SESSIONS.format("Card")), columns={"id": "Card"}),
    ):
        assert [(log.name, log.meter_location, log.columns["soc"].tolist()) for log in found] == [
            ("A", METER_LOCATION_DC_OUTLET, [0.2, 0.8, 0.4, 0.9]),
            ("B", METER_LOCATION_AC_SUPPLY, [0.3, 0.8]),
        ]


def test_samples_beside_their_sessions_first_and_last_soc_stay_samples(read):
    log = read("time,power (W),soc,start_soc,end_soc\n0,5000,20,20,80\n60,5000,21,20,80")
    assert log.columns["soc"].tolist() == [0.2, 0.21]


def test_a_table_of_sessions_names_what_it_lacks(read):
    content = SESSIONS.format("VIN").replace("kWh", "Menge")
    with pytest.raises(FileError, match=r"row for each session.*--column energy="):
        read(content)
    assert read(content, "--column=energy=Menge", "--only=B").columns["energy_wh"][-1] == 40_000
