import io
import json
import re
import runpy
import subprocess
import sys

import pandas as pd

from tests.support.command import EXAMPLES, ROOT
from tests.support.stack import clean_environment


def script(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_bundled_data_is_what_the_simulator_writes():
    written = runpy.run_path(str(ROOT / "examples/simulate.py"))["example_files"]()
    for name, text in written.items():
        if name.endswith(".json"):
            assert json.loads(text) == json.loads((EXAMPLES / name).read_text())
        else:
            fresh, bundled = pd.read_csv(io.StringIO(text)), pd.read_csv(EXAMPLES / name)
            pd.testing.assert_frame_equal(fresh, bundled, rtol=1e-3)


def test_the_fleets_intervals_hold_its_true_lives(stack):
    shown = script("follow_fleet.py", "--server", stack.address)
    vans = re.findall(r"\(([\d.]+) to ([\d.]+)\) +([\d.]+)", shown)
    assert len(vans) == 4
    assert sum(float(lower) <= float(truth) <= float(upper) for lower, upper, truth in vans) >= 3


def test_the_demo_shows_health_fade_life_and_a_stale_bms():
    shown = script("demo.py")
    for expected in ("State of health", "Curve:", "Life left", "simulated", "has stopped"):
        assert expected in shown
    assert re.search(r"van-14 .* overruled", shown)
    assert "Its gauge is wrong" in " ".join(shown.split())
