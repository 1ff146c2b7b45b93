"""Writing to a terminal."""


def printable(text: str) -> str:
    """`text` on one line, without the control characters that could steer a terminal."""
    line = " ".join(text.splitlines())
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
