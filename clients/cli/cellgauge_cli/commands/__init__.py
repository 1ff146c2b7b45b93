"""A module or a package for each command, and what they share.

Each command has `add_parser(subparsers)`. It is run by `run(arguments)` in its package's `action`
module, unless its parser sets `run=` to another function. Heavy imports wait until then, so that
`--help` is quick. A command fails by raising `CommandError`.
"""
