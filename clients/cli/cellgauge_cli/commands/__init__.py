"""One module a command.

Each has `add_parser(subparsers)`, which sets `run=` to a function of the parsed arguments that
returns an exit status, or None for success. Heavy imports wait until `run`, so that `--help` is
quick. A command fails by raising `CommandError`.
"""
