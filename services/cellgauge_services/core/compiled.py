"""Compiles inner loops with Numba.

A kernel may call only kernels of its own file, since that file's content is the cache's key.
Kernels do not check bounds: the caller checks every size that comes from a request or a profile.
They divide by zero as NumPy does.

The classes here leave out work that `numba.njit` would do for nothing.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

from numba.core import codegen, compiler, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from cellgauge_services.core.kernel_cache import KernelCache, cache_folder, claim

Function = TypeVar("Function", bound=Callable[..., Any])

PYTHON_WRAPPER = "_ZN7cpython"
"""How the name of a function that Python calls begins."""

logger = logging.getLogger(__name__)


def kernel(function: Function) -> Function:
    """Compile on first call. It keeps the GIL: handing that over costs more than a short loop."""
    return _compiled(function)


def long_kernel(function: Function) -> Function:
    """Like `kernel`, but it releases the GIL, since it may run for a second."""
    return _compiled(function, nogil=True)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but free to reorder sums so that loops vectorise. NaN still works."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def _compiled(function: Function, **chosen: object) -> Function:
    if config.DISABLE_JIT:
        return function
    options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, **chosen}
    return cast(Function, _Kernel(function, options))


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._callee = _Callee(function, targetoptions=options, pipeline_class=_Unwrapped)
        super().__init__(function, targetoptions=options)
        self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if sig not in self.overloads and not self._cache.has(sig, self.targetctx):
                _announce()
                with claim(self.py_func, wait=True), _compiling(self.targetctx.codegen()):
                    self.targetctx.refresh()
                    return super().compile(sig)
            return super().compile(sig)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it: compiled once, and not again for each constant."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _Unwrapped(compiler.Compiler):  # type: ignore[misc]
    """Drops the wrapper for Python. Said as an option, it would compile `np.zeros` and its like
    a second time, since Numba keeps those by the caller's options."""

    def define_pipelines(self) -> Any:
        self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Makes machine code only of what Python calls, which holds its own copy of each callee."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        functions = list(self.get_defined_functions())
        if any(function.name.startswith(PYTHON_WRAPPER) for function in functions):
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()
        for function in functions:
            if function.linkage.name == "external":
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
            function.linkage = "available_externally"


@contextmanager
def _compiling(generator: Any) -> Iterator[None]:
    """Use `_Library`, and rest the garbage collector, which would take a tenth of the time."""
    usual, collects = generator._library_class, gc.isenabled()
    generator._library_class = _Library
    gc.disable()
    try:
        yield
    finally:
        generator._library_class = usual
        if collects:
            gc.enable()


@cache
def _announce() -> None:
    logger.info(
        "Compiling for this processor takes up to a minute, once; the result is kept in %s",
        cache_folder(),
    )
