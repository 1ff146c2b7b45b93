"""What `make demo` runs: start the stack, ask it about the simulated examples, and stop it."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CELLGAUGE = [sys.executable, "-m", "cellgauge_cli"]
STEPS = {
    "A van's telematics log, with no calibration": (
        "assess examples/data/van.csv --nominal-ah 120 --series-cells 96"
    ),
    "A fleet learns its profile from its own logs, and outvotes a stale BMS": (
        "calibrate --fleet examples/data/fleet.csv --nominal-ah 120 --series-cells 96 -o {profile}"
    ),
    "The fleet's health from voltage and current, the worst first": (
        "fleet examples/data/fleet.csv --vehicles examples/data/fleet-vehicles.csv "
        "--profile {profile} --warranty euro-7-van"
    ),
    "The van whose BMS takes it for new": (
        "assess examples/data/fleet.csv --only van-14 --nominal-ah 120 --series-cells 96 "
        "--profile {profile}"
    ),
    "The fade of a cell on a tester": "fade examples/data/history.csv",
    "Its remaining life": "lifetime examples/data/history.csv --cycles-per-day 1",
}
# Settings meant for a real deployment must not reach the demo's own stack.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith("CELLGAUGE_") or name == "CELLGAUGE_CACHE_DIR"
}


@contextmanager
def stack() -> Iterator[str]:
    """The services behind their gateway, on free ports. Yields the gateway's address."""
    command = [*CELLGAUGE, "serve", "--port=0", "--metrics-port=0", "--log-level=warning"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT) as server:
        try:
            announcement = server.stdout.readline() if server.stdout else ""
            if not (address := re.search(r"http://(\S+)", announcement)):
                sys.exit("The stack did not start.")
            print(announcement, end="")
            yield address[1]
        finally:
            server.terminate()
            server.communicate()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(
        "Starting the services and the gateway. The first start takes a minute or two.", flush=True
    )
    with stack() as address, tempfile.TemporaryDirectory() as folder:
        for title, step in STEPS.items():
            words = (word.format(profile=Path(folder, "van.json")) for word in step.split())
            arguments = [*words, "--server", address]
            print(f"\n== {title} (simulated) ==\n$ cellgauge {' '.join(arguments)}\n", flush=True)
            if status := subprocess.call([*CELLGAUGE, *arguments], cwd=ROOT, env=ENVIRONMENT):
                sys.exit(status)
    print(
        "\nThe stack has stopped. For your own log: .venv/bin/cellgauge assess FILE --nominal-ah X"
    )


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
