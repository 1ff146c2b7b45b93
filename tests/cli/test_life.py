import pandas as pd
import pytest

from tests.support.command import EXAMPLES, document, holds, refusal, text

HISTORY = EXAMPLES / "history.csv"


def test_fade_gives_the_curve_at_the_ages_asked_for(server):
    band = document("fade", HISTORY, "--at", 475, 600, *server)["fits"][0]["band"]
    assert band["ages"] == [475, 600]
    assert band["soh"][0] == pytest.approx(0.924, abs=0.004)
    assert "475 cycles" in text("fade", HISTORY, "--at", 475, *server)


def test_a_batch_gets_its_average_and_its_knees(server):
    shown = text("fade", EXAMPLES / "lives.csv", "--curve", "knee", *server)
    assert "batch average" in shown
    assert "none" not in shown
    assert shown.count(" cycles (") == 12


@pytest.mark.parametrize(
    ("options", "basis", "first"),
    [((), "SOH_BASIS_FIRST_CAPACITY", 1.0), (("--nominal-ah", 2.5), "SOH_BASIS_NOMINAL", 0.8)],
)
def test_capacities_become_health(tmp_path, server, options, basis, first):
    table = pd.read_csv(HISTORY)
    table.assign(capacity_ah=2 * table.pop("soh")).to_csv(path := tmp_path / "h.csv", index=False)
    fade = document("fade", path, *options, *server)
    assert fade["soh_basis"] == basis
    assert fade["fits"][0]["band"]["soh"][0] == pytest.approx(first, abs=0.02)


def test_a_raw_log_is_assessed_first(server):
    log = EXAMPLES / "cell-1.csv"
    assert "--nominal-ah" in refusal("fade", log, *server)
    assert document("fade", log, "--nominal-ah", 2.5, *server)["fits"][0]["last_age"] == 901


def test_lifetime_from_a_history(server):
    options = "--cycles-per-day", 2, "--warranty-cycles", 600, *server
    life = document("lifetime", HISTORY, *options)
    assert holds(life["end_of_life_cycles"], 950)
    assert life["remaining_days"]["value"] == pytest.approx(life["remaining_cycles"]["value"] / 2)
    assert "ends within 600 cycles" in text("lifetime", HISTORY, *options)


def test_the_papers_life(server):
    options = "--profile sony-us18650 --c-rate 1:3 --end-of-life-soh 85% --method similarity"
    life = document("lifetime", *options.split(), "--lives", 500, *server)
    assert 445 <= life["end_of_life_cycles"]["value"] <= 463


def test_a_threshold_already_passed_is_said_plainly(server):
    assert "already below" in text("lifetime", HISTORY, "--end-of-life-soh", 0.96, *server)


def test_mistakes_name_their_option(server):
    assert "--only" in refusal("lifetime", EXAMPLES / "lives.csv", *server)
    assert "--c-rate" in refusal(
        "lifetime", "--profile", "sony-us18650", "--c-rate", "3:1", *server
    )


def test_profiles_are_listed_shown_and_copied(tmp_path, server):
    assert "calce-cs2" in text("profiles", *server)
    (tmp_path / "mine.json").write_text(text("profiles", "show", "calce-cs2", "--json", *server))
    listed = document("profiles", "list", "--profile-dir", tmp_path)["profiles"]
    assert [profile["name"] for profile in listed if not profile["built_in"]] == ["mine"]
