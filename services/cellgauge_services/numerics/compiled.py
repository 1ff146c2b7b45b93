"""Compiles inner loops with Numba, and keeps the machine code between runs.

A kernel may call only kernels of its own file, since that file's content is the cache's key.
Kernels do not check bounds: the caller checks every size that comes from a request or a profile.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])


def cache_folder() -> Path:
    """`CELLGAUGE_CACHE_DIR`, else the user's cache folder."""
    if chosen := os.environ.get("CELLGAUGE_CACHE_DIR"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "cellgauge")


@cache
def _digest(source: str) -> str:
    content = Path(source).read_bytes() + Path(__file__).read_bytes()
    return hashlib.sha256(content + numba.__version__.encode()).hexdigest()[:24]


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Finds the cache by the source's content, and does not insist that it be writable."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / _digest(self._py_file))

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """On a read-only file system it loads what it finds, and compiles the rest in memory."""

    _impl_class = _Storage

    def load_overload(self, sig: object, target_context: object) -> object:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    if hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT leaves the plain function
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first call. It releases the GIL, and divides by zero as NumPy does."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but free to reorder sums so that loops vectorise. NaN still works."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
