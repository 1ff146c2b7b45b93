"""`cellgauge assess` on measured logs that were written again in other tools' layouts."""

import csv
import json
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from benchmarks.accuracy.gateway import Gateway
from benchmarks.accuracy.tally import Result
from tests.support.command import run


def reports(gateway: Gateway, data: Path) -> Iterator[Result]:
    folder = data / "reports"
    for case in csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines()):
        # The command would decline a missing file, and for some cases declining is a pass.
        path = (folder / case["file"]).resolve(strict=True)
        arguments = shlex.split(case["arguments"])
        status, out, _ = run("assess", path, *arguments, "--json", "--server", gateway.address)
        yield Result.of_check(case["file"], fault(case, status, json.loads(out or "{}")))


def fault(case: Mapping[str, str], status: int, reply: Mapping[str, Any]) -> str:
    """What is wrong with the reply to a row of expected.csv; empty if nothing is."""
    key, forbidden = case["key"], case["absent"]
    if forbidden in reply:
        return f"gives {forbidden} {reply[forbidden]['value']:.5g}"
    if key not in reply:
        if case["must"] != "answer" and status in (0, 1) and reply:
            return ""
        return f"no {key}: {reply.get('error', {}).get('message', '')}"
    value, lower, upper = (reply[key][part] for part in ("value", "lower", "upper"))
    low, high = float(case["low"]), float(case["high"])
    is_right = lower <= low <= upper if case["must"] == "hold or decline" else low <= value <= high
    if not is_right:
        return f"{key} {value:.5g} ({lower:.5g} to {upper:.5g})"
    log_count = len(reply.get("logs", [reply]))
    return f"{log_count} logs" if case["logs"] and log_count != int(case["logs"]) else ""
