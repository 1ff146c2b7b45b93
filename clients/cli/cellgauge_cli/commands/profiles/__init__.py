"""The options of `cellgauge profiles`."""

from typing import Any

from cellgauge_cli.commands import arguments as shared

EXAMPLES = """\
examples:
  cellgauge profiles
  cellgauge profiles list --server 127.0.0.1:8080
  cellgauge profiles show calce-cs2
  cellgauge profiles show calce-cs2 --json > copy.json"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "profiles",
        help="list the named profiles, or show one",
        description="List the profiles that --profile may name, or show what one holds.",
        epilog=EXAMPLES,
    )
    parser.add_argument("action", nargs="?", choices=["list", "show"], default="list")
    parser.add_argument("profile", nargs="?", metavar="NAME_OR_FILE", help="the profile to show")
    shared.add_server_arguments(parser)
