"""Keeps compiled kernels between runs, and lets processes that start together share the work."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from cellgauge.version import __version__

UNREADABLE = (OSError, EOFError, pickle.UnpicklingError)


def cache_folder() -> Path:
    """`CELLGAUGE_CACHE_DIR`, else the user's cache folder."""
    if chosen := os.environ.get("CELLGAUGE_CACHE_DIR"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "cellgauge")


@contextmanager
def claim(function: Callable[..., Any], wait: bool) -> Iterator[bool]:
    """Keep other processes from compiling `function` meanwhile. False if one already is.

    Where no lock can be had, as in a read-only folder, each process compiles for itself.
    """
    path = cache_folder() / "locks" / f"{function.__module__}.{function.__name__}"
    is_free = True
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(path.open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                is_free = not isinstance(error, BlockingIOError)
        yield is_free


def share_out(*warm_ups: Callable[[], object]) -> None:
    """Run them all, but leave to the last those that another process is at."""
    postponed = []
    for warm_up in warm_ups:
        with claim(warm_up, wait=False) as is_free:
            if is_free:
                warm_up()
            else:
                postponed.append(warm_up)
    for warm_up in postponed:
        warm_up()


@cache
def _digest(source: str) -> str:
    """The release is part of it, since a kernel's code holds the constants that it imports."""
    content = Path(source).read_bytes() + Path(__file__).with_name("compiled.py").read_bytes()
    return hashlib.sha256(content + f"{__version__} {numba.__version__}".encode()).hexdigest()[:24]


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Finds the cache by the source's content, and does not insist that it be writable."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / _digest(self._py_file))

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """On a read-only file system it loads what it finds, and compiles the rest in memory."""

    _impl_class = _Storage

    def has(self, sig: object, target_context: Any) -> bool:
        with suppress(*UNREADABLE):
            return self._index_key(sig, target_context.codegen()) in self._cache_file._load_index()
        return False

    def load_overload(self, sig: object, target_context: Any) -> Any:
        # Numba's own method first imports all of its compiler, which loading does not need.
        with suppress(*UNREADABLE):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(*UNREADABLE):
            super().save_overload(sig, data)
