"""A module or a package for each command, and what they share.

Each command has `add_parser(subparsers)`, which sets `run=` to a function of the parsed arguments
that returns an exit status, or None for success. Heavy imports wait until `run`, so that `--help`
is quick; a package keeps them in its `action` module. A command fails by raising `CommandError`.
"""
