import pandas as pd
import pytest

from cellgauge.io import FileError, reading
from cellgauge.io.options import ReadOptions


def read_histories(path):
    return reading.read_histories(str(path), ReadOptions())


def plain(histories):
    return {h.name: {name: v.tolist() for name, v in h.columns.items()} for h in histories}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("cycles,soh\n0,1\n100,0.95\n", {"cycles": [0, 100], "soh": [1, 0.95]}),
        ("Fade\n\nCycle No.;SOH (%)\n0;100\n100;95,5\n", {"cycles": [0, 100], "soh": [1, 0.955]}),
        ("weeks,Retention\n0,100\n1,\n2,95\n", {"days": [0, 14], "soh": [1, 0.95]}),
        (
            "date,Capacity (mAh)\n2024-01-01,2500\n2024-03-01,2400",
            {"days": [0, 60], "capacity_ah": [2.5, 2.4]},
        ),
        (
            '{"throughputAh": [0, 900], "soh": [1, 0.95]}',
            {"throughput_ah": [0, 900], "soh": [1, 0.95]},
        ),
        ("cycles,days,soh\n0,,1\n100,,0.95\n", {"cycles": [0, 100], "soh": [1, 0.95]}),
    ],
)
def test_one_history(save, content, columns):
    assert plain(read_histories(save(content))) == {"log": columns}


@pytest.mark.parametrize(
    "content",
    [
        "cell,cycles,soh\na,0,1\nb,0,0.99\na,9,0.9\n",
        '{"histories": [{"id": "a", "cycles": [0, 9], "soh": [1, 0.9]},'
        '{"id": "b", "cycles": [0], "soh": [0.99]}]}',
    ],
)
def test_many_histories(save, content):
    assert plain(read_histories(save(content))) == {
        "a": {"cycles": [0, 9], "soh": [1, 0.9]},
        "b": {"cycles": [0], "soh": [0.99]},
    }


def test_a_folder_has_a_history_in_each_file(save):
    for name in "ab":
        folder = save("cycles,soh\n0,1\n", f"lives/{name}.csv").parent
    assert [history.name for history in read_histories(folder)] == ["a.csv", "b.csv"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cycles,health\n0,1\n", "columns={'soh'"),
        ("n,soh\n0,1\n", "columns={'cycle'"),
        ("cycles,soh\n0,\n1,\n", "no row"),
        ("cycle,capacity\n" + "".join(f"{n // 9},{n % 9}\n" for n in range(27)), "running count"),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(FileError, match=message):
        read_histories(save(content))


def test_measured_histories(data):
    known = pd.read_csv(data / "fade/isu.csv.gz")
    histories = read_histories(data / "fade/isu.csv.gz")
    assert [history.name for history in histories] == list(known.cell.unique())
    assert sum(history.columns["soh"].sum() for history in histories) == pytest.approx(
        known.soh.sum()
    )
