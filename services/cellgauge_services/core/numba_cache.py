"""Points Numba's private cache at our folders. Where it cannot, `compiled.py` does without."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

from cellgauge_services.core.kernel_cache import (
    announce_compiling,
    claim,
    kernel_folder,
    remove_old_folders,
)

UNREADABLE = (OSError, EOFError, pickle.UnpicklingError)


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Finds the cache by the sources' content, and does not insist that it be writable."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._function, self._py_file = function, source
        self._folder = kernel_folder(source)

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator | None":
        return cls(py_func, py_file) if Path(py_file).is_file() else None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> bytes:
        """The file may have been edited between this process's start and its import."""
        return hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        """Numba names a kernel by its file alone, and many packages have a `fit.py`."""
        package = self._function.__module__.rpartition(".")[0]
        return f"{package}-{self._function.__code__.co_firstlineno}"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """On a read-only file system it loads what it finds, and compiles the rest in memory."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if Path(self.cache_path) != kernel_folder(inspect.getfile(function)):
            raise TypeError("Numba chose its own folder, whose key misses imported constants")

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(*UNREADABLE):
            is_new = not Path(self.cache_path).exists()
            super().save_overload(sig, data)
            if is_new:
                remove_old_folders()


class _PlainCache(KernelCache):
    """For a dispatcher that neither announces its work nor claims it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: object, target_context: object) -> Any:
        with suppress(*UNREADABLE):
            if (loaded := super().load_overload(sig, target_context)) is not None:
                return loaded
        announce_compiling()
        return None

    def save_overload(self, sig: object, data: object) -> None:
        # Two processes that saved at once could give two signatures the same file.
        with claim(self._function, wait=True):
            super().save_overload(sig, data)


def attach_cache(dispatcher: Any) -> None:
    """Make a plain `njit` function keep its machine code in our cache."""
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("Numba's dispatcher keeps its cache in another way")
    for name in ("load_overload", "save_overload"):
        inspect.signature(getattr(caching.FunctionCache, name)).bind("self", "sig", "other")
    dispatcher._cache = _PlainCache(dispatcher.py_func)
