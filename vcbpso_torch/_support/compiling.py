"""How Numba kernels are compiled and cached."""

import contextlib
import gc
import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import typed_passes, untyped_passes
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager
from numba.extending import register_jitable

from .progress import compiling_notice, stopped_clock

# Kernels allocate nothing, so reference counting (_nrt) would only add atomic operations to the inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True}
_LEAN_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_ALIVE: list[Any] = []  # machine code lasts as long as its dispatcher


def inline(function: Callable) -> Any:
    """A small function for kernels to call, inlined where it is used."""
    return jit(function, forceinline=True, pipeline_class=_InlineCompiler, **_HELPER_OPTIONS)


class Native(NamedTuple):
    call: Callable[..., int]
    address: int  # for other kernels


def native(function: Callable, *variant: object) -> Native:
    """A kernel that takes and returns int64. Each variant is cached in files of its own."""
    compiled = _kernel(function, *variant, no_cfunc_wrapper=False, pipeline_class=_LeanCompiler)
    signature = (numba.int64,) * function.__code__.co_argcount
    call = compiled.compile(signature)
    result = compiled.overloads[signature]
    _ALIVE.append(compiled)
    return Native(call, result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


def _kernel(function: Callable, *variant: object, **options: Any) -> Any:
    """A function for Python to call, which releases the GIL."""
    function.__qualname__ = "_".join([function.__name__, *map(str, variant)])
    compiled = jit(function, nogil=True, **_OPTIONS | options)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder: compile in every process
        compiled._cache = _KernelCache(function)  # noqa: SLF001 - Numba has no public way
    return compiled


def helper(function: Callable) -> Callable:
    """A plain function that a `kernel_or_python` may call."""
    return register_jitable(**_HELPER_OPTIONS)(function)


def kernel_or_python(function: Callable) -> Callable:
    """A kernel that is also plain Python, and runs as that if it cannot be compiled."""
    current = _kernel(function)

    def call(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except Exception as error:  # compiled code raises nothing
            if current is function:
                raise
            warnings.warn(f"running {function.__name__} as slow Python: {error}", RuntimeWarning, stacklevel=2)
            current = function
            return function(*arguments)

    return call


def jit(function: Callable, **options: Any) -> Any:
    """`numba.njit`, but quicker to compile."""
    dispatcher = numba.njit(**options)(function)
    compile_for = dispatcher.compile

    def compile_quickly(argument_types: tuple) -> Any:
        collecting = gc.isenabled()
        try:
            if collecting:
                gc.disable()  # each collection would walk all of torch's objects
            with stopped_clock():
                # Numba would make a version for each constant argument, which LLVM folds anyway.
                return compile_for(tuple(map(numba.types.unliteral, argument_types)))
        finally:
            if collecting:
                gc.enable()

    dispatcher.compile = compile_quickly
    if options.get("nogil"):
        compiler = dispatcher._compiler  # noqa: SLF001 - it is asked only for what no cache holds
        compiler.compile = compiling_notice()(compiler.compile)
    return dispatcher


class _LeanLibrary(JITCodeLibrary):
    """Optimises once. Numba's two earlier rounds prepare the pruning of reference counts, and there are none."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        made = self.codegen._module_pass_manager(opt=2, loop_vectorize=False)  # noqa: SLF001 - there is no public way
        passes, *builder = made if isinstance(made, tuple) else (made,)  # a pair since Numba 0.62
        passes.run(self._final_module, *builder)


class _InlineLibrary(_LeanLibrary):
    """Holds a function's raw IR for its callers. Optimising it and making machine code would be done again for each."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "available_externally")):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class _LeanCompiler(Compiler):
    """Only the passes that plain loops need. A variable therefore has one type throughout its function."""

    library_class = _LeanLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> list[PassManager]:
        pipeline = PassManager("lean")
        for step in _LEAN_PASSES:
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class _InlineCompiler(_LeanCompiler):
    library_class = _InlineLibrary


class _KernelCache(FunctionCache):
    """Numba's cache, but it sees edits to helpers, starts sooner and treats disk trouble as a miss."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple(), _source_digest()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # The base class first imports all of Numba's library, which finished machine code does not need.
        try:
            return self._load_overload(signature, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


@cache
def _source_digest() -> str:
    package = Path(__file__).parents[1]
    sources = (
        "transfer.py",
        "core/*.py",
        "tensors/*.py",
        "engines/polynomials.py",
        "engines/cpu/*.py",
        "problems/proofs/*.py",
    )
    files = [Path(__file__), *sorted(file for pattern in sources for file in package.glob(pattern))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
