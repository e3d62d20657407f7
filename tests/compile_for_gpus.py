"""Compiles each Triton kernel as the engine launches it, for the GPU named in argv, and prints a JSON line for each.

This is a process of its own, because the tests' own Triton is the interpreter.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

import vcbpso_torch as vc
from vcbpso_torch.engines.gpu import engine
from vcbpso_torch.state import State


def launches():
    found = {}

    def note(kernel, programs, tensors, sizes, constants):
        arguments = [each.view(torch.uint8) if each.dtype == torch.bool else each for each in tensors] + list(sizes)
        signature = dict(zip(kernel.arg_names, map(mangle_type, arguments), strict=False))
        signature |= dict.fromkeys(constants, "constexpr")
        found[repr((kernel.__name__, signature, constants))] = kernel, signature, constants

    engine.launch, launcher = note, engine.TritonEngine()
    cases = [(transfer, False, 100, 1000) for transfer in ("VT1", "VT2", "VT3", "VT4", "S2")]
    for transfer, kick, n_bits, data_range in [*cases, ("VT3", True, 100, 10**10), ("VT3", True, 20, 1000)]:
        state = State([vc.Config(transfer, kick=kick)], n_bits, range(2), 0, torch.device("cpu"))
        items = vc.Knapsack.random("UCI", n_bits, 0, data_range=data_range)._items
        launcher.run_knapsack(state, items, False, state.inertia(2), state.new_trace())
    history, dist = torch.zeros(2, 9, 3, 2, dtype=torch.int64), torch.zeros(2, 9, 3, dtype=torch.int32)
    for effective in (False, True):
        launcher.jumps(history, range(1, 9), dist, dist, effective)
    return found.values()


def resources(cubin):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.cubin")
        path.write_bytes(cubin)
        usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", path], text=True)
    return {name: int(re.search(rf"{name}:(\d+)", usage)[1]) for name in ("REG", "STACK", "LOCAL")}


def main(name):
    target = GPUTarget("cuda", int(name[3:]), 32) if name.startswith("sm_") else GPUTarget("hip", name, 64)
    for kernel, signature, constants in launches():
        pointers = [each for each in kernel.params if signature[each.name][0] == "*" and not each.do_not_specialize]
        aligned = {(each.num,): [["tt.divisibility", 16]] for each in pointers}
        code = triton.compile(
            ASTSource(kernel, signature, constants, aligned), target, engine.compile_options(kernel)
        ).asm
        report = {"kernel": kernel.__name__, **constants, "bytes": len(code.get("cubin") or code["hsaco"])}
        if "cubin" in code:
            inexact = re.findall(r"\b(?:fma\.rn\.f32|div\.(?:full|approx)\S*|\S+\.ftz\.f32)", code["ptx"])
            report |= resources(code["cubin"]) | {"inexact": len(inexact)}
        print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1])
