"""What a record tells of changes in a simulated battery, and in a real car's cells."""

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import EventKind, FindingKind, Verdict
from cellgauge_services.methods.cell_deviation.history import MOST_GROUPS
from tests.support.estimates import width
from tests.support.logs import holds
from tests.support.packs import NOMINAL_AH, SimulatedPack
from tests.support.vans import (
    DAY_S,
    FIRST_DAY_S,
    YEAR_S,
    assess,
    day,
    follow,
    joined,
    news,
    play,
    quick_day,
)

TWO_YEARS_OLD = {"in_service_time_s": FIRST_DAY_S - 2 * YEAR_S}


def weeks(*healths):
    return [quick_day(7 * week, soh) for week, soh in enumerate(healths)]


def only(answer, kind):
    (event,) = [each for each in answer.events if EventKind.Name(each.kind).endswith(kind)]
    return event


def by_day(columns, cells_v):
    day_of = columns["time_s"] // DAY_S
    for rows in (day_of == each for each in np.unique(day_of)):
        cells = [{"voltage_v": cell_v[rows]} for cell_v in cells_v]
        yield {name: values[rows] for name, values in columns.items()} | {"cell_voltages": cells}


@pytest.mark.parametrize("facts", [TWO_YEARS_OLD, {}])
def test_a_drop_is_told_once_and_the_life_follows_the_health(channel, facts):
    healths = [*np.linspace(0.98, 0.95, 40), *[0.82] * 8]
    answers = play(channel, weeks(*healths), **facts)
    assert news(answers) == ["CAPACITY_DROP", "VERDICT_WORSENED"]
    drop = only(answers[-1], "DROP")
    assert 39 * 7 < (drop.time_s - FIRST_DAY_S) / DAY_S < 40 * 7
    assert drop.capacity_change == pytest.approx(0.82 / 0.95 - 1, abs=0.01)
    assert "14 %" in drop.description
    assert not any(event.is_new for event in (*answers[-1].events, *answers[-1].record.events))
    assert answers[-1].soh.value == pytest.approx(0.82, abs=0.01)
    for answer in answers[40:]:
        assert answer.soh.value > 0.85 or answer.remaining_days.value < 3 * 365


def test_a_new_pack_starts_a_new_life(channel):
    answers = play(channel, weeks(*[0.76] * 20, *[1.0] * 6), **TWO_YEARS_OLD)
    answer, (old,) = answers[-1], answers[-1].replaced_battery_uses
    assert news(answers) == ["BATTERY_REPLACED"]
    assert answer.verdict == Verdict.VERDICT_LITTLE_WEAR
    assert answer.remaining_days.value > 6 * 365
    assert min(answer.history.soh) > 0.98
    assert old.end_time_s == answer.use.start_time_s
    assert old.throughput_ah == pytest.approx(answers[19].use.throughput_ah, rel=0.01)
    assert answer.use.equivalent_full_cycles == pytest.approx(6 * 0.65, rel=0.03)
    late = assess(channel, quick_day(3, 0.76), answer)
    assert (late.use, late.soh) == (answer.use, answer.soh)
    assert late.replaced_battery_uses[0].throughput_ah > old.throughput_ah


def test_a_repair_is_no_new_pack(channel):
    answers = play(channel, weeks(*[0.75] * 10, *[0.86] * 5))
    assert news(answers) == ["CAPACITY_RISE"]
    assert not answers[-1].replaced_battery_uses


def test_an_event_in_an_early_part_of_a_long_log_is_new_to_the_caller(stack, monkeypatch):
    monkeypatch.setattr("cellgauge.client.long_logs.PART_SAMPLES", 1500)
    with cellgauge.Client(stack.address) as client:
        log = joined(weeks(*[0.97] * 8, *[0.85] * 20))
        answer = client.assess(log, cellgauge.Battery(nominal_capacity_ah=2))
    assert news([answer]).count("CAPACITY_DROP") == 1


def test_scatter_seasons_and_one_odd_day_are_no_event(channel):
    number = np.arange(0, 3 * 365, 10)
    healths = 1 - 0.02 * number / 365 + 0.012 * np.sin(2 * np.pi * number / 365)
    healths += np.random.default_rng(0).normal(0, 0.01, len(number))
    healths[[30, 70]] += -0.15, 0.15
    logs = map(quick_day, number, healths)
    assert news(play(channel, logs, in_service_time_s=FIRST_DAY_S)) == []


def test_a_real_cars_erratic_bms_is_no_new_pack(channel, data):
    """Its charges give about 137 Ah in some weeks, and about 110 Ah in others."""
    log = pd.read_parquet(data / "cars/vehicle_07.parquet")[
        ["time_s", "current_a", "voltage_v", "soc"]
    ]
    days = [rows.to_dict("list") for _, rows in log.groupby(log.time_s // DAY_S)]
    told = news(play(channel, days[8:], battery={"nominal_capacity_ah": 120}))
    assert set(told) <= {"BMS_DISAGREES"}


def test_a_knee_outweighs_the_usual_wear(channel):
    def health(years):
        return 1 - 0.012 * years - 0.02 * np.maximum(years - 2, 0) ** 2

    number = np.arange(20, 4 * 365, 20)
    logs = map(quick_day, number, health(number / 365))
    answers = play(channel, logs, in_service_time_s=FIRST_DAY_S)
    assert news(answers).count("KNEE") == 1
    assert 1 < (only(answers[-1], "KNEE").time_s - FIRST_DAY_S) / YEAR_S < 3
    assert answers[-1].soh_change_per_year.value == pytest.approx(-0.09, abs=0.025)
    assert holds(answers[-1].remaining_days, 4.68 * 365 - number[-1])


def test_a_bms_that_begins_to_disagree_is_told_once(channel, calibrated):
    def stale(log):
        return log | {"soc": (0.9 - (0.9 - log["soc"]) * 0.8).round(2)}

    logs = [day(0, 0.8), *(stale(day(number, 0.8)) for number in range(30, 40))]
    assert news(play(channel, logs, battery=calibrated)) == ["BMS_DISAGREES"]


@pytest.mark.parametrize(("before", "after"), [(0.95, 0.82), (0.8, 0.99)])
def test_fresh_logs_outweigh_those_that_had_a_profile(channel, calibrated, before, after):
    answer = follow(channel, [day(number, before) for number in range(4)], battery=calibrated)
    logs = [quick_day(number, after) for number in range(300, 305)]
    answer, alone = follow(channel, logs, answer), follow(channel, logs)
    assert answer.soh.value == pytest.approx(after, abs=0.01)
    assert width(answer.soh) == pytest.approx(width(alone.soh), rel=0.1)


@pytest.mark.parametrize("leaks", [{}, {7: 0.005}])
def test_a_slow_leak_shows_in_logs_of_a_day_each(channel, leaks):
    pack = SimulatedPack(count=24, days=20, leaks=leaks)
    battery = {"nominal_capacity_ah": NOMINAL_AH, "series_cell_count": pack.count}
    answers = play(channel, by_day(pack.columns, pack.cells_v), battery=battery)
    found = [(each.cell_id, each.kind) for each in answers[-1].findings]
    assert found == [("8", FindingKind.FINDING_KIND_SELF_DISCHARGE)] * bool(leaks)
    assert [(each.cell_id, each.finding_kind) for each in answers[-1].events][-1:] == found


def test_a_full_history_of_200_cells_fits_in_56_kib(channel):
    pack = SimulatedPack(count=200, days=20)
    log = pack.telemetry()
    days_ago = log["time_s"][-1] // DAY_S - log["time_s"] // DAY_S
    log["time_s"] -= days_ago**2 // 2 * DAY_S
    history = assess(channel, log, None, {"nominal_capacity_ah": NOMINAL_AH}).record.cell_history
    assert len(history.time_s) == MOST_GROUPS
    assert history.ByteSize() < 56 * 1024


def test_a_real_cars_leaking_cell_is_named_from_a_day_at_a_time(channel, data):
    log = pd.read_parquet(data / "packs/car2.parquet")
    columns = {name: log[name].to_numpy(float) for name in ("time_s", "current_a", "soc")}
    cells_v = log.filter(regex=r"^cell_\d").to_numpy(float).T
    battery = {"series_cell_count": len(cells_v)}
    answers = play(channel, by_day(columns, cells_v), battery=battery)
    leak = "82", FindingKind.FINDING_KIND_SELF_DISCHARGE
    assert (answers[-1].findings[0].cell_id, answers[-1].findings[0].kind) == leak
    assert leak in [(event.cell_id, event.finding_kind) for event in answers[-1].events]
