"""Compiles each Triton kernel as the engine launches it, for the named GPU, and prints a JSON line for each.

NVIDIA's are executed too. This is a process of its own, because the kernels ask at their import whether torch is a
ROCm build.
"""

import argparse
import contextlib
import json
import re

import numpy as np
import torch

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers.gpu.self_check import check_kernels

from ...example_rules import corrected_swarm
from ...helpers import REFERENCE, assert_same_results, count_ones


def launch_all(is_executed, every_layout):
    def sweep(problem, particles, track=None, rule=None, repair=False):
        algorithm = {"transfer": "VT2"} if rule is None else {"rule": rule}
        config = vc.Config(**algorithm, particles=particles, iterations=2, kick=True, topology="ring", repair=repair)
        found = vc.sweep(problem, config, 1, 0, track, "cpu", "triton")
        if is_executed:
            assert_same_results(found, vc.sweep(problem, config, 1, 0, track, **REFERENCE))

    def knapsack(n_items, data_range=10**11):
        return vc.Knapsack.random("UCI", n_items, 0, data_range=data_range)

    sweep(knapsack(100, 1000), 20, "pujv")
    sweep(vc.Problem(count_ones, 3000), 2, rule=corrected_swarm("V1"))  # it reads a table
    weights = np.random.default_rng(0).integers(1, 10**11, (20, 40))
    sweep(vc.Knapsack(weights[0], weights[1:], weights[1:].sum(1) // 2), 9, repair=True)
    with contextlib.nullcontext() if is_executed else contextlib.suppress(RuntimeError):
        check_kernels(5, torch.device("cpu"))
    if not every_layout:
        return
    sweep(knapsack(100, 1000), 20, rule=vc.rules.time_varying_acceleration)
    # The kernels for 64-bit items need the most registers.
    for n_items, particles in ((100, 20), (100, 500), (20, 600), (100, 600), (3000, 2)):
        sweep(knapsack(n_items), particles)
    for n_bits in (20, 100, 3000):
        sweep(vc.Problem(lambda bits: count_ones(bits).float(), n_bits), 2)


def main(target, every_layout):
    is_nvidia = target.startswith("sm_")
    if not is_nvidia:
        torch.version.hip = "6"
    from ...ptx.costs.machine_code import fused_statements, resources
    from ...ptx.driver import executing

    with executing(target) as emulator:
        if not is_nvidia:
            emulator.run_nothing()
        launch_all(is_nvidia, every_layout)
    for kernel in {launch.kernel.hash: launch.kernel for launch in emulator.launches}.values():
        report = {"kernel": kernel.name, "threads": 32 * kernel.metadata.num_warps, "bytes": len(kernel.kernel)}
        if is_nvidia:
            inexact = re.findall(r"\b(?:div\.(?:full|approx)\S*|(?:add|sub|mul|fma)\.\S*ftz\.f32)", kernel.asm["ptx"])
            report |= resources(kernel.kernel)._asdict() | {
                "inexact": len(inexact),
                "fused": fused_statements(kernel.kernel),
            }
        print(json.dumps(report))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", help="such as sm_80 or gfx942")
    parser.add_argument("--every-layout", action="store_true", help="and not only a sample, which is much quicker")
    main(**vars(parser.parse_args()))
