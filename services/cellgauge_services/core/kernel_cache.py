"""Where compiled kernels are kept between runs, and how processes share the work of compiling.

A kernel's file is named by a fingerprint of all that its machine code is made from. So an edit
compiles only the kernels that depend on it, and several versions may run on one cache at once.
"""

import dis
import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

PACKAGE = Path(__file__).resolve().parents[1]
COMPILER_FILES = ("compiled.py", "kernel_cache.py", "lean_compiler.py", "numba_cache.py")
LIBRARIES = ("builtins", "math", "numpy")  # What they define changes only with their release.
LITERALS = (bool, int, float, complex, str, bytes, slice, type(None), type(...))
PORTABLE_DECIMALS = 9
OUR_FILE = re.compile(r"[0-9a-f]{32}\.nbc(\.tmp\.\w+)?")  # A save that is cut short leaves a .tmp.
KEPT_FILES = 1000
RECENT_USE_S = 3600.0

logger = logging.getLogger(__name__)
_histories: dict[object, dict[str, None]] = {}


def cache_folder() -> Path:
    """`CELLGAUGE_CACHE_DIR`, else the user's cache folder."""
    if chosen := os.environ.get("CELLGAUGE_CACHE_DIR"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "cellgauge")


def kernel_file(kernel: object, signature: object, processor: object) -> Path:
    """Asking for it counts as using it. TypeError if the kernel reads a value of unknown kind."""
    name = _digest(_COMPILER, processor, _describe((kernel, signature), ()))
    path = cache_folder() / "kernels" / f"{name}.nbc"
    with suppress(OSError):
        os.utime(path)
    return path


def _describe(value: Any, callers: tuple[object, ...]) -> object:
    """What Numba takes from `value`, in a form whose `repr` is the same in every process."""
    if type(value) in LITERALS:
        return value
    if isinstance(value, np.ndarray | np.generic):
        if numba.config.CPU_NAME and value.dtype.kind == "f":
            # This cache serves other processors, on which NumPy computes other last bits.
            rounded = np.asarray(value).round(PORTABLE_DECIMALS) + 0  # The sum makes -0.0 into 0.0.
            return value.dtype, value.shape, value.strides, rounded.tobytes(), _package_digest()
        return value.dtype, value.shape, value.strides, _digest(value.tobytes())
    if isinstance(value, tuple | set | frozenset):
        items = [repr(_describe(item, callers)) for item in value]
        return _describe(type(value), ()), items if isinstance(value, tuple) else sorted(items)
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        defaults = _describe(value.__new__.__defaults__, callers)
        return value.__module__, value.__qualname__, value._fields, defaults
    if isinstance(value, numba.types.Type):
        return type(value).__name__, _describe(value.key, callers)
    if numba.extending.is_jitted(value):
        return ["caller", callers.index(value)] if value in callers else _kernel(value, callers)
    library = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", None)
    if library in LIBRARIES:
        return [library, value.__name__]
    raise TypeError(f"the cache cannot tell when {value!r} changes")


def _kernel(kernel: Any, callers: tuple[object, ...]) -> list[str]:
    function = kernel.py_func
    code, reads = _scan(function.__code__)
    scope = function.__builtins__ | function.__globals__
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    for name, *attributes in reads:
        value = scope.get(name, ...)
        while attributes and isinstance(value, ModuleType) and value.__name__ not in LIBRARIES:
            value = getattr(value, attributes.pop(0))
        values.append(value)
    for named in (function.__kwdefaults__ or {}, kernel.targetoptions, kernel.locals):
        values.append(tuple(sorted(named.items())))
    described = _describe((function.__defaults__, *values), (kernel, *callers))
    # If a constant is replaced while the process runs, a callee may still hold its earlier value.
    history = _histories.setdefault(kernel, {})
    history[_digest(function.__module__, function.__qualname__, code, described)] = None
    return list(history)


@cache
def _scan(code: CodeType) -> tuple[str, list[list[str]]]:
    """A digest without line numbers or docstring, and each global read, with its attributes."""
    steps: list[object] = [code.co_argcount, code.co_varnames, code.co_names]
    reads: list[list[str]] = []
    chain: list[str] = []
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            reads.append(chain := [step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(step.argval)
        else:
            chain = []
        operand = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.arg
        if isinstance(operand, CodeType):
            operand, inner_reads = _scan(operand)
            reads += inner_reads
        steps.append((step.opcode, _describe(operand, ())))
    return _digest(steps, code.co_exceptiontable), reads


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def _package_digest() -> str:
    modules = sorted(path for path in PACKAGE.rglob("*.py") if path.stem.isidentifier())
    return _digest([hashlib.sha256(path.read_bytes()).digest() for path in modules])


_RELEASES = numba.__version__, np.__version__, sys.version_info[:2], getattr(sys, "abiflags", "")
_COMPILER = _digest(_RELEASES, [(PACKAGE / "core" / name).read_bytes() for name in COMPILER_FILES])


@cache
def remove_old_files() -> None:
    """Keep the files that were used last, and any in recent use. Only our own are removed."""
    last_used = {}
    for file in cache_folder().glob("kernels/*"):
        with suppress(OSError):
            if OUR_FILE.fullmatch(file.name) and not file.is_symlink():
                last_used[file] = file.stat().st_mtime
    for file in sorted(last_used, key=last_used.__getitem__)[:-KEPT_FILES]:
        with suppress(OSError):
            if time.time() - last_used[file] > RECENT_USE_S:
                file.unlink()


@cache
def announce_compiling() -> None:
    logger.info(
        "Compiling for this processor takes a minute or so, once; the result is kept in %s",
        cache_folder(),
    )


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
