"""`cellgauge service`: one worker of one service."""

import argparse
import os

from cellgauge_services.runtime.settings import (
    SERVICE_NAMES,
    WorkerAddress,
    WorkerSettings,
    add_flags,
    read,
)

EXAMPLES = """\
examples:
  cellgauge service state --port 50051
  CELLGAUGE_CACHE_DIR=/opt/kernels cellgauge service state --compile-only

Each option is also a variable: --max-samples is CELLGAUGE_MAX_SAMPLES."""

# A worker is one core's worth of work. The libraries read these as they load.
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "run one worker of one service, as a container does"
    parser = subparsers.add_parser("service", help=summary, description=summary, epilog=EXAMPLES)
    parser.add_argument("name", choices=SERVICE_NAMES, help="the service")
    parser.add_argument(
        "--compile-only", action="store_true", help="fill the kernel cache, and exit"
    )
    for group in (WorkerAddress, WorkerSettings):
        add_flags(parser, group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    address, settings = read(WorkerAddress, arguments), read(WorkerSettings, arguments)
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC's own lines are not JSON.
    from cellgauge_services.runtime.worker import compile_kernels, run_worker

    if arguments.compile_only:
        compile_kernels(arguments.name)
    else:
        run_worker(arguments.name, address, settings)
