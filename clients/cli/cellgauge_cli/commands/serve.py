"""`cellgauge serve`: every service and the gateway, on this machine."""

import argparse

from cellgauge_services.gateway.settings import GatewaySettings, LaunchSettings
from cellgauge_services.runtime.settings import WorkerSettings, add_flags, read

EXAMPLES = """\
examples:
  cellgauge serve
  cellgauge serve --workers 2 --profile-dir profiles/
  cellgauge serve --host 0.0.0.0 --jwks keys/jwks.json --tls-cert cert.pem --tls-key key.pem

Each option is also a variable: --max-samples is CELLGAUGE_MAX_SAMPLES."""


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "start the services and the gateway"
    parser = subparsers.add_parser("serve", help=summary, description=summary, epilog=EXAMPLES)
    for group in (LaunchSettings, WorkerSettings, GatewaySettings):
        add_flags(parser, group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from cellgauge_services.gateway.launcher import serve

    serve(
        read(LaunchSettings, arguments),
        read(GatewaySettings, arguments),
        read(WorkerSettings, arguments),
    )
