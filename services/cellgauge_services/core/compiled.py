"""Compiles inner loops with Numba.

A kernel may call kernels and use constants from any file, since the cache follows what it reads.
Kernels do not check bounds: the caller checks every size that comes from a request or a profile.
They divide by zero as NumPy does.

Two modules extend Numba's private classes, and neither is needed for a right answer. Without
`lean_compiler`, kernels are plain `njit` functions, which take longer to compile. Without
`numba_cache` as well, they are compiled again at each start.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

LEAN_RELEASES = ("0.68.",)
"""The releases of Numba that `lean_compiler` has been tested on. It steers code generation, where
a change that no check of names can see might crash the process. Add one once the tests pass."""
MISMATCH = (ImportError, AttributeError, TypeError, RuntimeError)
"""What a private class raises if it has moved or changed."""

logger = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile on first call. It keeps the GIL: handing that over costs more than a short loop."""
    return _compiled(function)


def long_kernel(function: Function) -> Function:
    """Like `kernel`, but it releases the GIL, since it may run for a second."""
    return _compiled(function, nogil=True)


def row_kernel(function: Function) -> Function:
    """For a helper that is called for each row of a log. It cannot make an array.

    It counts no references to its arrays, which would cost several times its arithmetic.
    """
    return _compiled(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but free to reorder sums so that loops vectorise. NaN still works."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def _compiled(function: Function, **chosen: object) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"error_model": "numpy", **chosen}
    return cast(Function, _lean(function, options) or _plain(function, options))


def _lean(function: Callable[..., Any], options: dict[str, object]) -> object | None:
    if not numba.__version__.startswith(LEAN_RELEASES):
        return None
    try:
        from cellgauge_services.core.lean_compiler import Kernel

        return Kernel(function, options)
    except MISMATCH:
        return None


def _plain(function: Callable[..., Any], options: dict[str, object]) -> object:
    # `cache=True` would miss imported constants, and fails where no folder can be written.
    dispatcher = numba.njit(**options)(function)
    try:
        from cellgauge_services.core.numba_cache import attach_cache

        attach_cache(dispatcher)
    except MISMATCH:
        _warn_of_no_cache()
    return dispatcher


@cache
def _warn_of_no_cache() -> None:
    logger.warning(
        "Compiled kernels cannot be kept with Numba %s, so every start compiles them. "
        "Install Numba %s*.",
        numba.__version__,
        LEAN_RELEASES[-1],
    )
