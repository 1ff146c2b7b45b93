import json
import math

import pytest

from cellgauge.v1.profile_pb2 import Battery, Profile
from cellgauge_services.core.call import Notes
from cellgauge_services.core.errors import InvalidInputError, InvalidProfileError, NotFoundError
from cellgauge_services.profiles import format as profile_format
from cellgauge_services.profiles.store import INLINE_CACHE_ENTRIES, ProfileStore

SMALL = {"format_version": 1, "nominal_capacity_ah": 2.0}


def prepared(store, **battery):
    return store.pack(Battery(**battery), Notes()).profile


def test_the_papers_profiles_and_the_ageing_guides_are_built_in():
    store = ProfileStore()
    assert not store.broken
    assert store.built_in == {
        *("ageing-lfp", "ageing-nca", "ageing-nmc"),
        "calce-cs2",
        "nmc-54ah",
        "panasonic-ncr18650b",
        "samsung-icr18650-22p",
        "sony-us18650",
    }


def test_a_bad_file_spoils_no_other(tmp_path):
    (tmp_path / "good.json").write_text(json.dumps(SMALL), encoding="utf-16")
    (tmp_path / "cut.json").write_text('{"format_version": 1, "nomin')
    (tmp_path / "calce-cs2.json").write_text(json.dumps(SMALL))
    store = ProfileStore(tmp_path)
    assert prepared(store, profile_name="good").nominal_capacity_ah == 2.0
    assert prepared(store, profile_name="calce-cs2").nominal_capacity_ah == 1.1
    with pytest.raises(NotFoundError, match="does not open"):
        prepared(store, profile_name="cut")


def test_a_name_never_reaches_outside_the_folder(tmp_path):
    (tmp_path / "outside.json").write_text(json.dumps(SMALL))
    (tmp_path / "profiles").mkdir()
    store = ProfileStore(tmp_path / "profiles")
    for name in ("../outside", str(tmp_path / "outside"), "../outside.json", ""):
        with pytest.raises(NotFoundError):
            prepared(store, profile_name=name)


def test_an_inline_profile_is_prepared_once_and_the_cache_is_bounded():
    store = ProfileStore()
    first = prepared(store, profile=SMALL)
    assert prepared(store, profile=SMALL) is first
    for number in range(INLINE_CACHE_ENTRIES):
        prepared(store, profile={**SMALL, "name": str(number)})
    assert prepared(store, profile=SMALL) is not first


@pytest.mark.parametrize(
    ("battery", "field"),
    [
        ({"nominal_capacity_ah": 0}, "battery.nominal_capacity_ah"),
        ({"nominal_energy_wh": math.nan}, "battery.nominal_energy_wh"),
        ({"series_cell_count": 0}, "battery.series_cell_count"),
        ({"profile": Profile()}, "battery.profile.nominal_capacity_ah"),
        ({"profile": {**SMALL, "format_version": 99}}, "battery.profile.format_version"),
        (
            {"profile": {**SMALL, "curves": {"charge": {"noise_v": math.inf}}}},
            "battery.profile.curves.charge.noise_v",
        ),
    ],
)
def test_a_wrong_battery_is_refused_by_field(battery, field):
    with pytest.raises(InvalidInputError) as refusal:
        prepared(ProfileStore(), **battery)
    assert refusal.value.field == field


def test_a_file_from_a_later_release_asks_for_an_upgrade():
    with pytest.raises(InvalidProfileError, match="upgrade"):
        profile_format.from_json(b'{"format_version": 99, "a_new_section": {}}')
