"""Compiles each Triton kernel as the engine launches it, for the GPU named in argv, and prints a JSON line for each.

This is a process of its own, because the tests' own Triton is the interpreter.
"""

import json
import re
import sys

import numpy as np
import torch

import vcbpso_torch as vc
from vcbpso_torch.core.state import State, Told

from ...helpers import PRINTED


def state(transfer, particles=20, n_bits=100, everything=False, limited=False):
    config = vc.Config(
        transfer,
        particles=particles,
        kick=everything,
        mutation=float(everything),
        topology=["global", "von_neumann"][everything],
    )
    made = State([config], n_bits, range(1), 0, torch.device("cpu"), ones=(1, 5) if limited else None)
    made.start_trace(2, 2 * everything)
    return made


def launch_all(engine):
    def knapsack(made, constraints=1, data_range=1000, repair=False):
        numbers = np.random.default_rng(0).integers(1, data_range, (1 + constraints, made.shape[2]))
        engine.run_knapsack(made, vc.Knapsack(numbers[0], numbers[1:], numbers[1:].sum(1) // 2).items, repair, 1)

    def black_box(made, dtype):
        told = Told(*torch.zeros(2, made.shape[1], dtype=dtype))
        engine.turn(made, told, 2)

    for transfer in [name for name in PRINTED if name not in ("S1", "S3", "S4")]:  # they differ from S2 by a number
        knapsack(state(transfer))
    knapsack(state("VT3", 50, everything=True), 3, 10**10, repair=True)
    knapsack(state("VT2", 500, 9, everything=True), repair=True)
    knapsack(state("VT3", 2, 3000, everything=True), 3, 10**10, repair=True)
    black_box(state("VT3", everything=True, limited=True), torch.int64)
    black_box(state(vc.Transfer(torch.sigmoid), n_bits=20), torch.float32)
    history, dist = torch.zeros(2, 9, 3, 2, dtype=torch.int64), torch.zeros(2, 9, 3, dtype=torch.int32)
    for effective in (False, True):
        engine.jumps(history, range(1, 9), dist, dist, effective)


def main(target):
    if not target.startswith("sm_"):
        torch.version.hip = "6"  # as in a ROCm build
    from experiments.gpu.compiling import compiled_for, resources

    for kernel in compiled_for(target, launch_all):
        code = kernel.code
        report = {"kernel": kernel.name, **kernel.constants, "bytes": len(code.get("cubin") or code["hsaco"])}
        if "cubin" in code:
            inexact = re.findall(r"\b(?:div\.(?:full|approx)\S*|(?:add|sub|mul|fma)\.\S*ftz\.f32)", code["ptx"])
            report |= resources(code["cubin"]) | {"inexact": len(inexact)}
        print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1])
