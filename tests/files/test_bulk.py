"""A large text file is parsed in bulk, and reads just as it would row by row."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge import to_dict
from cellgauge.io import FileError, plain_text, read_log, text

HEADER = ["time_s", "current_a", "voltage_v", "note"]
ODD_CELLS = ["", " ", " 3.5", "3,5", "3.5 V", "NA", "#N/A", '"3.5"', '"a', "1_0", "Total", "é"]
ODD_CELLS += ['""', '" 3.5"', ' "3.5"', '"3,5"', '"3.5" ', '"a""b"', 'a"b"', '"a\nb"', '"Total"']
ODD_ROWS = [[], HEADER, ["# note", "", "", ""], ["", "", "", "x"], ["9"], ["s", "A", "V", ""]]


def sound_rows():
    return [[str(10 * row), "1.5", f"{3.5 + row / 100:.2f}", "a b"] for row in range(30)]


def outcome(path, from_characters):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BULK_CHARACTERS", from_characters)
        patch.setattr(text, "BLOCK_CHARACTERS", 200)
        try:
            log = read_log(path)
        except FileError as error:
            return str(error)
    columns = {name: values.tobytes() for name, values in log.columns.items()}
    return columns, list(map(to_dict, log.warnings))


@settings(max_examples=300)
@given(
    cells=st.dictionaries(
        st.tuples(st.integers(0, 29), st.integers(0, 3)), st.sampled_from(ODD_CELLS), max_size=2
    ),
    extra=st.dictionaries(st.sampled_from([0, 1, 15, 30]), st.sampled_from(ODD_ROWS), max_size=1),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    before=st.sampled_from(["", "Exported log\n\n"]),
    after=st.sampled_from(["", "\n", "\n\n\n"]),
    spelling=st.sampled_from(["{}", '"{}"']),
)
def test_both_ways_agree(tmp_path_factory, cells, extra, separator, mark, before, after, spelling):
    rows = [[spelling.format(cell.replace(".", mark)) for cell in row] for row in sound_rows()]
    for (row, column), cell in cells.items():
        rows[row][column] = cell
    for place, row in extra.items():
        rows.insert(place, row)
    path = tmp_path_factory.getbasetemp() / "bulk.csv"
    path.write_text(before + "\n".join(map(separator.join, [HEADER, *rows])) + after)
    assert outcome(path, 0) == outcome(path, 10**9)


@pytest.mark.parametrize("spelling", ["{}", '"{}"'])
def test_a_plain_file_is_read_in_bulk(tmp_path, monkeypatch, spelling):
    found, read = [], plain_text.read_columns
    monkeypatch.setattr(plain_text, "read_columns", lambda *a: found.append(read(*a)) or found[-1])
    path = tmp_path / "plain.csv"
    rows = (",".join(map(spelling.format, row)) for row in [HEADER, *sound_rows()])
    path.write_text("\n".join(rows) + "\n")
    outcome(path, 0)
    assert [len(column.cells) for column in found[0]] == [30, 30, 30]
