"""One log has one health and one life, however it is sent."""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellgauge
from cellgauge import Method
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest
from tests.support import command
from tests.support.cells import NOMINAL_AH
from tests.support.command import EXAMPLES, VAN
from tests.support.estimates import RATED, warned
from tests.support.logs import holds
from tests.support.vans import DAY_S, FIRST_DAY_S, YEAR_S, assess, day, joined

VAN_BATTERY = cellgauge.Battery(nominal_capacity_ah=120, series_cell_count=96)
VAN_IN_SERVICE_S = datetime(2022, 12, 17, tzinfo=UTC).timestamp()
FALLING = {"days": np.linspace(0, 1096, 21), "soh": np.linspace(1, 0.81, 21)}
ESTIMATES = ("soh", "capacity_ah", "soh_change_per_year", "remaining_days")


@pytest.fixture(scope="module")
def client(stack):
    with cellgauge.Client(stack.address) as opened:
        yield opened


@pytest.fixture(scope="module")
def van():
    return cellgauge.io.read_log(EXAMPLES / "van.csv")


def figures(document):
    """From a response, or from the command's JSON."""
    found = {
        name + suffix: document.get(name, {}).get(end)
        for name in ESTIMATES
        for suffix, end in (("", "value"), ("_lower", "lower"), ("_upper", "upper"))
    }
    risks = [risk["probability"] for risk in document["warranty_risks"] if "probability" in risk]
    return found | {"warranty_risk": max(risks, default=None), "verdict": document["verdict"]}


@settings(max_examples=12)
@given(
    soh=st.floats(0.7, 1.0),
    fade_per_year=st.floats(0, 0.1),
    days=st.lists(st.integers(0, 400), min_size=1, max_size=10, unique=True).map(sorted),
    age_days=st.none() | st.integers(200, 2500),
    odometer_km=st.none() | st.integers(5000, 200_000),
)
def test_every_route_gives_one_answer(
    client, stack, soh, fade_per_year, days, age_days, odometer_km
):
    log = pd.DataFrame(joined([day(n, soh - fade_per_year * n / 365) for n in days]))
    fields = {"warranty": {"preset": "WARRANTY_PRESET_EURO_7_CAR"}, "odometer_km": odometer_km}
    options = ["--nominal-ah", NOMINAL_AH, "--warranty", "euro-7-car", "--server", stack.address]
    options += ["--odometer-km", odometer_km] if odometer_km else []
    if age_days:
        fields["in_service_time_s"] = since_s = FIRST_DAY_S - age_days * DAY_S
        options += ["--in-service-date", f"{datetime.fromtimestamp(since_s, UTC):%Y-%m-%d}"]
    request = AssessBatteryRequest(telemetry=cellgauge.to_telemetry(log), **fields)
    expected = figures(cellgauge.to_dict(client.batch_assess_battery([request], RATED)[0]))
    assert expected["soh"] is not None
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(path := Path(folder, "van.csv"), index=False)
        (row,) = command.document("fleet", path, *options)["batteries"]
        routes = {
            "library": figures(client.assess(log, RATED, **fields).to_dict()),
            "command": figures(command.document("assess", path, *options)),
            "fleet": {name: row[name] for name in expected},
        }
    for route, found in routes.items():
        for name, value in expected.items():
            near = pytest.approx(value, rel=1e-5) if isinstance(value, float) else value
            assert found[name] == near, (route, name)


def test_the_example_van_has_one_life_even_when_it_is_sent_again(tmp_path):
    left = command.document("assess", *VAN)["lifetime"]["remaining_days"]["value"]
    for _ in range(2):
        (row,) = command.document("fleet", *VAN, "--records", tmp_path)["batteries"]
        assert row["remaining_days"] == pytest.approx(left, rel=1e-3)


def test_a_callers_history_bears_on_the_life_the_trend_and_the_risks(client, van):
    terms = {"in_service_time_s": VAN_IN_SERVICE_S, "warranty": "euro_7_car"}
    own = client.assess_battery(van, VAN_BATTERY, **terms)
    told = client.assess_battery(van, VAN_BATTERY, history=FALLING, **terms)
    assert own.warranty_risks[0].probability < 0.2
    assert told.remaining_days.value < 100
    assert told.warranty_risks[0].probability > 0.9
    assert holds(told.soh_change_per_year, -0.19 / 3)


def test_a_history_in_cycles_is_dated_by_the_day_in_service(client, van):
    history = {"cycles": FALLING["days"] / 2, "soh": FALLING["soh"]}
    terms = {"in_service_time_s": VAN_IN_SERVICE_S, "warranty": "euro_7_car"}
    answer = client.assess_battery(van, VAN_BATTERY, history=history, **terms)
    assert holds(answer.remaining_days, 58)
    assert answer.warranty_risks[0].probability > 0.9


def test_a_usage_bears_on_the_life_the_trend_and_the_risks(channel):
    def under(temperature_c):
        duty = {"time_s": [0, DAY_S], "soc": [0.9, 0.9], "temperature_c": [temperature_c] * 2}
        return assess(
            channel,
            day(0, 0.93),
            battery={**RATED, "profile_name": "ageing-nmc"},
            usage={"duty": duty},
            in_service_time_s=FIRST_DAY_S - 2 * YEAR_S,
            warranty={"limits": [{"min_soh": 0.85, "years": 8}]},
        )

    cool, hot = under(30), under(45)
    assert hot.lifetime_details.method == Method.METHOD_CALENDAR_AND_CYCLE
    assert hot.remaining_days.value < cool.remaining_days.value
    assert hot.soh_change_per_year.value < cool.soh_change_per_year.value < 0
    assert hot.warranty_risks[0].probability > cool.warranty_risks[0].probability


@pytest.mark.parametrize("soh", [0.95, 0.88, 0.83])
def test_the_risk_at_the_median_life_is_a_half(channel, soh):
    since = {"in_service_time_s": FIRST_DAY_S - 3 * YEAR_S}
    years = 3 + assess(channel, day(0, soh), **since).remaining_days.value / 365.25
    warranty = {"limits": [{"min_soh": 0.8, "years": years}]}
    (risk,) = assess(channel, day(0, soh), warranty=warranty, **since).warranty_risks
    assert risk.probability == pytest.approx(0.5, abs=0.03)


def test_the_service_warns_of_a_history_that_the_log_contradicts(client, van):
    for ask in (client.assess, client.assess_battery):
        assert "HISTORY_DISAGREES" in warned(ask(van, VAN_BATTERY, history=FALLING))
    agreeing = FALLING | {"soh": np.linspace(1, 0.91, 21)}
    assert "HISTORY_DISAGREES" not in warned(client.assess(van, VAN_BATTERY, history=agreeing))


def test_a_claimed_energy_gives_the_same_health_in_a_batch(client, van):
    claiming = replace(van, claimed_energy_wh=43_000.0)
    alone = client.assess(claiming).energy_soh
    assert alone.value == pytest.approx(0.93, abs=0.01)
    for batch in (client.batch_assess_battery, client.batch_estimate_capacity):
        (answer,) = batch([claiming])
        assert answer.energy_soh == alone
        assert any("own claim" in warning.message for warning in answer.warnings)


def test_the_fleet_tells_of_repairs_and_of_samples_that_were_dropped(tmp_path):
    def run(number, soh):
        log = pd.DataFrame(day(number, soh, start_hour=8 + number / 10)).assign(vehicle_id="van")
        log["time_s"] %= DAY_S
        log.loc[20, "voltage_v"] = 65535
        log.to_csv(path := tmp_path / "today.csv", index=False)
        options = "--nominal-ah", NOMINAL_AH, "--records", tmp_path / "records"
        text = command.text("fleet", path, *options, "-o", tmp_path / "health.csv")
        return text, pd.read_csv(tmp_path / "health.csv")["warnings"][0]

    text, warnings = run(0, 0.95)
    assert "voltage_v" in warnings
    assert "already covers" not in text + warnings
    for told in run(1, 0.78):
        assert "already covers" in told
        assert "one clock" in told
