"""How functions are compiled.

Every compiled function is serial and releases the GIL. Threads come from outside, because Numba's
own thread pools abort when two threads enter them, or after a fork.

Left to itself, Numba optimises each function and makes its machine code, and then does both again
in every caller, all the way up. Here a callee is only translated. Machine code is made for a
function that Python calls, in one piece with all its callees.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import SimpleNamespace
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import binding as llvm
from numba.core import codegen, compiler

from kriging.loops import translation
from kriging.loops.cache import CodeCache

# Everything but "no NaN" and "no infinity": unbounded radii and NaN tests must keep working.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

intrinsic: Any = numba.extending.intrinsic

integer: Any = np.int64
"""Wraps a constant argument, since Numba would compile the callee again for each literal."""


class _Whole(codegen.JITCodeLibrary):
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        # Unrolling would mostly make more code. So write out any loop inside one to be vectorised.
        options.loop_vectorization, options.loop_unrolling = True, False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Part(_Whole):
    """The code of a callee. It never runs as it is, so it has no environment to be given."""

    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state: Any = self.state
        library = _Part if state.flags.no_cpython_wrapper else _Whole
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if state.flags.nrt:
            return [compiler.DefaultPassBuilder.define_nopython_pipeline(state)]
        return [translation.passes(state)]


class _Compiled:
    """A function that is compiled whole when Python calls it, and as a part when another does."""

    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        self._function, self._allocates = function, allocates
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._whole(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._part)

    @cached_property
    def _whole(self) -> Any:
        dispatcher = self._dispatcher(no_cpython_wrapper=False)
        dispatcher._cache = CodeCache(self._function, self._allocates)
        return dispatcher

    @cached_property
    def _part(self) -> Any:
        return self._dispatcher(no_cpython_wrapper=True)

    def _dispatcher(self, no_cpython_wrapper: bool) -> Any:
        njit: Any = numba.njit
        return njit(
            nogil=True,
            fastmath=_FAST_MATH,
            error_model="numpy",
            pipeline_class=_Compiler,
            no_cfunc_wrapper=True,
            no_cpython_wrapper=no_cpython_wrapper,
            _nrt=self._allocates,
        )(self._function)


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, so that its slices need no reference counts."""
    return _Compiled(function, allocates=False)


def jit_allocating(function: Callable[..., Any]) -> Any:
    """Compile a function that makes arrays. That is slower to compile, and to load."""
    return _Compiled(function, allocates=True)
