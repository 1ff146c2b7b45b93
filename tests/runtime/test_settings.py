import argparse
import re
from dataclasses import fields
from pathlib import Path

import pytest

from cellgauge_services.gateway.settings import GatewaySettings, LaunchSettings
from cellgauge_services.runtime import settings
from cellgauge_services.runtime.settings import StartError, WorkerAddress, WorkerSettings


def read(group, *flags):
    parser = argparse.ArgumentParser()
    settings.add_flags(parser, group)
    return settings.read(group, parser.parse_args(flags))


def test_a_flag_beats_a_variable_which_beats_the_default(monkeypatch):
    monkeypatch.setenv("CELLGAUGE_MAX_SAMPLES", "10")
    monkeypatch.setenv("CELLGAUGE_MAX_LIVES", "20")
    monkeypatch.setenv("CELLGAUGE_MAX_BATCH_ITEMS", "")
    limits = read(WorkerSettings, "--max-lives=30").limits
    assert (limits.samples, limits.lives, limits.batch_items) == (10, 30, 10_000)


@pytest.mark.parametrize(("text", "expected"), [("true", True), ("0", False), ("FALSE", False)])
def test_a_switch_reads_its_variable(monkeypatch, text, expected):
    monkeypatch.setenv("CELLGAUGE_ALLOW_UNAUTHENTICATED", text)
    assert read(GatewaySettings).allow_unauthenticated is expected


@pytest.mark.parametrize(
    ("group", "name", "text"),
    [
        (LaunchSettings, "CELLGAUGE_WORKERS", "0"),
        (LaunchSettings, "CELLGAUGE_PORT", "70000"),
        (LaunchSettings, "CELLGAUGE_HOST", "somewhere"),
        (LaunchSettings, "CELLGAUGE_SERVICES", "state,other"),
        (WorkerSettings, "CELLGAUGE_GRACE_SECONDS", "nan"),
        (WorkerSettings, "CELLGAUGE_PROFILE_DIR", "no/such/folder"),
        (GatewaySettings, "CELLGAUGE_ALLOW_UNAUTHENTICATED", "perhaps"),
        (GatewaySettings, "CELLGAUGE_CORS_ORIGINS", "*"),
    ],
)
def test_a_bad_value_names_its_source(monkeypatch, group, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(StartError, match=name):
        read(group)


def test_settings_survive_the_way_to_a_worker(tmp_path):
    given = WorkerSettings(profile_dir=tmp_path, max_lives=5, drain_seconds=0.25)
    assert read(WorkerSettings, *settings.as_flags(given)) == given


def test_the_guide_lists_every_setting():
    guide = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    groups = (LaunchSettings, GatewaySettings, WorkerSettings, WorkerAddress)
    flags = {item.name.replace("_", "-") for group in groups for item in fields(group)}
    assert flags <= set(re.findall(r"`--([a-z-]+)`", guide))
