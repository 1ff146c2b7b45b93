"""Stands in for Numba's private cache. Where it cannot, `compiled.py` does without."""

import inspect
import itertools
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import bytecode, caching
from numba.core.compiler import CompileResult

from cellgauge_services.core import kernel_cache

UNUSABLE = (OSError, EOFError, pickle.UnpicklingError, AttributeError, TypeError)

# Numba tells closures of one name apart by this count, and files from many processes meet in one.
bytecode.FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int >> 80)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """On a read-only file system it loads what it finds, and compiles the rest in memory."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, files = kernel, caching.IndexDataCacheFile("", "", None)
        self._read, self._write = files._load_data, files._save_data
        self._pack, self._unpack = CompileResult._reduce, CompileResult._rebuild

    def _file(self, sig: object) -> Path:
        processor = self._kernel.targetctx.codegen().magic_tuple()
        return kernel_cache.kernel_file(self._kernel, sig, processor)

    def has(self, sig: object) -> bool:
        with suppress(*UNUSABLE):
            return self._file(sig).exists()
        return False

    def prepare(self, target_context: Any) -> None:
        target_context.refresh()

    def load_overload(self, sig: object, target_context: Any) -> Any:
        with suppress(*UNUSABLE):
            self.prepare(target_context)
            saved_sig, packed = self._read(self._file(sig))
            if saved_sig == sig:
                return self._unpack(target_context, *packed)
        kernel_cache.announce_compiling()
        return None

    def save_overload(self, sig: object, data: Any) -> None:
        try:
            if data.library.has_dynamic_globals:
                raise TypeError("it holds an address, such as that of a large array")
            file = self._file(sig)
            file.parent.mkdir(parents=True, exist_ok=True)
            self._write(file, (sig, self._pack(data)))
            kernel_cache.remove_old_files()
        except UNUSABLE as error:
            if not isinstance(error, OSError):
                kernel_cache.logger.warning("%s cannot be kept: %s", self._kernel.__name__, error)


def attach_cache(dispatcher: Any) -> None:
    """Make a plain `njit` function keep its machine code in our cache."""
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("Numba's dispatcher keeps its cache in another way")
    for name in ("load_overload", "save_overload"):
        inspect.signature(getattr(caching.NullCache, name)).bind("self", "sig", "other")
    dispatcher._cache = KernelCache(dispatcher)
