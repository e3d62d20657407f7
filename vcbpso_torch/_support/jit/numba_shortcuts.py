"""Quicker compiling and a better cache, by way of Numba's private parts. `compiling` can do without all of this."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

from ..progress import compiling_notice

_KERNEL_LAYERS = ("_support", "core", "engines", "problems")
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


def cache_on_disk(dispatcher: Any, function: Callable) -> None:
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder: compile in every process
        dispatcher._cache = _KernelCache(function)  # noqa: SLF001


def announce_compiling(dispatcher: Any) -> None:
    compiler = dispatcher._compiler  # noqa: SLF001 - it is asked only for what no cache holds
    compiler.compile = compiling_notice()(compiler.compile)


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


class LeanCompiler(Compiler):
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


class InlineCompiler(LeanCompiler):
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
    return hashlib.sha256(b"".join(file.read_bytes() for file in _kernel_sources())).hexdigest()


def _kernel_sources() -> list[Path]:
    """Every file that a kernel may use. Kernels are in the four lowest layers, and import only from those."""
    package = Path(__file__).parents[2]
    return sorted(file for layer in _KERNEL_LAYERS for file in (package / layer).rglob("*.py"))
