"""Write one simulated fleet. It needs the packages that store.py lists."""

import argparse
from pathlib import Path

from benchmarks.accuracy.simulator.fleet import write_fleet
from benchmarks.accuracy.simulator.pack_types import PACK_TYPES


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks.accuracy.simulator", description=__doc__)
    parser.add_argument("pack_type", choices=PACK_TYPES)
    parser.add_argument("seed", type=int)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    write_fleet(PACK_TYPES[arguments.pack_type], arguments.seed, arguments.folder)


if __name__ == "__main__":
    main()
