"""The failure that a command reports to its user."""


class CommandError(Exception):
    """Its message is shown as one line, and names the cause and the cure."""


class ShortfallError(CommandError):
    """The command has printed its result, which holds no estimate."""
