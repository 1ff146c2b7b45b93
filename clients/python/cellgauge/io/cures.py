"""Every option that a file needs, found by trying what each refusal asks for."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from cellgauge.core.wording import Value, noting_options, option
from cellgauge.io.errors import FileError
from cellgauge.io.options import CHECKS, ReadOptions

Result = TypeVar("Result")
Cure = tuple[str, Value]

MOST_TRIES = 6
BLANKS = {"HEADER", "SIGNAL", "UNIT", "ROLE"}  # What only the user can fill in.


def read_or_explain(read: Callable[[ReadOptions], Result], options: ReadOptions) -> Result:
    """`read(options)`. Its refusal also tells of those that would have followed it."""
    errors: list[FileError] = []
    cures: list[Cure] = []
    for _ in range(MOST_TRIES):
        try:
            with noting_options() as named:
                result = read(options)
        except FileError as error:
            if str(error) in map(str, errors):
                cures = []
                break
            errors.append(error.with_traceback(None))
            cures += (asked := _asked_for(str(error), named))
            if not asked or any(map(_is_blank, asked)):
                cures = cures if asked else []  # No command would work.
                break
            options = _with(options, *asked[0])
        else:
            if not errors:
                return result
            break
    first, *later = errors
    place = str(first).partition(": ")[0] + ": "
    message = ". Also, ".join([str(first), *(str(error).removeprefix(place) for error in later)])
    refusal = type(first)(message, code=first.code)
    refusal._cures = tuple(dict.fromkeys(option(*cure) for cure in cures))
    raise refusal from None


def _asked_for(message: str, named: dict[str, Cure]) -> list[Cure]:
    """Of the options that a message names: those with blanks, or else the first, with a value."""
    texts = sorted(named, key=lambda text: (message.find(text), -len(text)))
    found = [named[text] for text in texts if text in message]
    if blanks := list(filter(_is_blank, found)):
        return blanks
    return [cure for cure in found[:1] if cure[1] is not None]


def _is_blank(cure: Cure) -> bool:
    return isinstance(cure[1], tuple) and not BLANKS.isdisjoint(cure[1])


def _with(options: ReadOptions, name: str, value: Value) -> ReadOptions:
    given = {**getattr(options, name), value[0]: value[1]} if isinstance(value, tuple) else value
    return replace(options, **{name: CHECKS[name](given)})
