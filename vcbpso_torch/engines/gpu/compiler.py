"""How kernels are compiled and launched."""

import inspect
import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from ..._support.progress import compiling_notice, stopped_clock

_loaded: set[Hashable] = set()


def kernel(function: Callable) -> Any:
    """Compiled for its constants and dtypes alone, so that a tiny case checks the very code that a large one runs."""
    parameters = inspect.signature(function).parameters.values()
    variables = [parameter.name for parameter in parameters if parameter.annotation is tl.tensor]
    return triton.jit(function, do_not_specialize=variables)


class Program(NamedTuple):
    threads: int
    registers: int  # the most for a thread. Left alone, ptxas may spill to stay lower.


class Launch:
    """`count` programs of a kernel, with arguments by name. A call gives the rest, or changes some, and launches them.

    At each launch Triton works out which code the arguments need, and that takes longer than a small round. So only
    the first launch goes that way, and an argument must keep its type.
    """

    def __init__(
        self, kernel: Any, program: Program, count: int, device: torch.device, arguments: dict[str, Any]
    ) -> None:
        self._kernel = kernel
        self._program = program
        self._grid = count, 1, 1
        self._device = device
        self._gpu = device.index if device.type == "cuda" else None
        self._arguments = dict(arguments)
        self._shortcut: tuple[Callable, Callable] | None = None

    def __call__(self, **arguments: Any) -> None:
        self._arguments.update(arguments)
        if self._gpu is None or self._gpu == torch.cuda.current_device():
            self._launch()
        else:
            with torch.cuda.device(self._device):
                self._launch()

    def _launch(self) -> None:
        if self._shortcut is not None:
            launch_compiled, in_order = self._shortcut
            launch_compiled(*in_order(self._arguments))
            return
        identity = self._identity()
        if identity in _loaded:
            compiled = self._launch_through_triton()
        else:
            with compiling_notice(), stopped_clock():
                compiled = self._launch_through_triton()
            _loaded.add(identity)
        if compiled is not None:  # the interpreter compiles nothing
            # Since Triton 3.3 the signature includes the constants.
            self._shortcut = compiled[self._grid], operator.itemgetter(*compiled.src.signature)

    def _launch_through_triton(self) -> Any:
        options: dict[str, Any] = {
            "num_warps": self._program.threads // 32,
            "enable_fp_fusion": False,  # it would round unlike the other engines
        }
        if torch.version.hip is None:
            options["maxnreg"] = self._program.registers
        return self._kernel[self._grid](**self._arguments, **options)

    def _identity(self) -> Hashable:
        """What decides the code. Constants have names in capitals."""
        types = [value.dtype for value in self._arguments.values() if isinstance(value, Tensor)]
        constants = [value for name, value in self._arguments.items() if name.isupper()]
        return self._kernel.__name__, self._device, *types, *constants
