import pytest

from cellgauge import InvalidArgumentError, Profile, load_profile, save_profile
from cellgauge_services.core.errors import InvalidProfileError
from cellgauge_services.profiles.format import from_json
from cellgauge_services.profiles.store import BUILT_IN


@pytest.mark.parametrize("source", sorted(BUILT_IN.glob("*.json")), ids=lambda path: path.stem)
def test_a_saved_profile_opens_in_the_client_and_the_server(source, tmp_path):
    profile, path = load_profile(source), tmp_path / "copy.json"
    save_profile(profile, path)
    assert load_profile(path) == from_json(path.read_bytes()) == profile


@pytest.mark.parametrize("content", [b"", b"[]", b'{"later_section": {}}', b"\xff\xfe\x00"])
def test_other_files_are_refused(content, tmp_path):
    (path := tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InvalidArgumentError, match=r"bad\.json is not a saved profile"):
        load_profile(path)


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    save_profile(Profile(name="old"), path := tmp_path / "cell.json")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_profile(Profile(name="new"), path)
    assert load_profile(path).name == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("version", ['"format_version": 99', '"formatVersion": "99"'])
def test_a_later_format_asks_for_an_upgrade_in_the_client_and_the_server(version, tmp_path):
    (path := tmp_path / "later.json").write_text(f'{{"later_section": {{}}, {version}}}')
    with pytest.raises(InvalidArgumentError, match=r"is 99, .*upgrade Cellgauge"):
        load_profile(path)
    with pytest.raises(InvalidProfileError, match=r"is 99, .*upgrade Cellgauge"):
        from_json(path.read_bytes())
