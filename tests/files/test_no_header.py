import pytest

from cellgauge_cli.main import main

ROWS = "0,1.0,3.6\n10,1.0,3.61\n20,1.0,3.62\n"


@pytest.mark.parametrize(("numbering", "names"), [("", "123"), ("0,1,2\n", "012")])
def test_a_file_with_no_header_keeps_its_first_row(tmp_path, numbering, names):
    """A row that only numbers the columns, as pandas writes one, is a header."""
    source, target = tmp_path / "log.csv", tmp_path / "log.bdf.csv"
    source.write_text(numbering + ROWS)
    roles = zip(("time", "current", "voltage"), names, strict=True)
    options = [f"--column={role}={name}" for role, name in roles]
    assert main(["convert", str(source), "-o", str(target), *options]) == 0
    assert target.read_text().splitlines()[1:] == ["0,3.6,1", "10,3.61,1", "20,3.62,1"]
