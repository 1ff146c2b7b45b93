"""Leaves out work that `numba.njit` would do for nothing, by extending Numba's private classes.

Only `compiled.py` imports this, and only on the releases of Numba that it has been tested on.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from cellgauge_services.core.kernel_cache import announce_compiling, claim
from cellgauge_services.core.numba_cache import KernelCache

PYTHON_WRAPPER = "_ZN7cpython"
"""How the name of a function that Python calls begins."""


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **options}
        self._callee = _Callee(function, targetoptions=options, pipeline_class=_Unwrapped)
        super().__init__(function, targetoptions=options)
        self._cache = _Cache(self)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if sig not in self.overloads and not self._cache.has(sig):
                announce_compiling()
                with claim(self.py_func, wait=True), _compiling(self.targetctx.codegen()):
                    self.targetctx.refresh()
                    return super().compile(sig)
            return super().compile(sig)


class _Cache(KernelCache):
    def prepare(self, target_context: Any) -> None:
        # A refresh imports all of Numba's compiler, which loading does not need.
        rtsys.initialize(target_context)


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
