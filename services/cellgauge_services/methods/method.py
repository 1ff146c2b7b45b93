"""How a method describes itself to the table of methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from cellgauge.v1 import common_pb2 as common

Code: TypeAlias = common.Method.ValueType
Given = TypeVar("Given")
Result = TypeVar("Result")


def _always(_: object) -> bool:
    return True


def _nothing() -> None:
    pass


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(Generic[Given, Result]):
    """A way from what is `Given` to a `Result`. It raises `DeclinedError` where it cannot tell."""

    code: Code
    gives: tuple[str, ...]
    """The results that it may give, by their names in the contract."""
    estimate: Callable[[Given], Result] | None = None
    needs: tuple[str, ...] = ()
    """The columns of the log that it cannot do without."""
    applies: Callable[[Given], bool] = _always
    """Whether to use it for a caller who named no method."""
    warm_up: Callable[[], None] = _nothing
    """Runs each of its kernels once."""
