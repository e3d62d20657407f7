"""Calls the Triton formulas on a tensor of speeds."""

import torch
import triton
import triton.language as tl

from vcbpso_torch.engines.gpu.formulas import flip_rule
from vcbpso_torch.transfer import SIGMOID_SLOPES, in_engines


@triton.jit
def _evaluate(speeds, draws, flips, corrections, TRANSFER: tl.constexpr, SLOPE: tl.constexpr, SIZE: tl.constexpr):
    at = tl.program_id(0) * SIZE + tl.arange(0, SIZE)
    speed = tl.load(speeds + at)
    flipped, corrected = flip_rule(TRANSFER, SLOPE, speeds, speeds, tl.load(draws + at), speed, speed, at * 0)
    tl.store(flips + at, flipped.to(tl.float32))
    tl.store(corrections + at, corrected)


def flip_rule_of(transfer, speeds, draws):
    found = torch.zeros_like(speeds), torch.zeros_like(speeds)
    rule = in_engines(transfer), SIGMOID_SLOPES.get(transfer, 0.0)
    _evaluate[(len(speeds) // 128,)](speeds, draws, *found, *rule, 128, enable_fp_fusion=False)
    return found[0].bool(), found[1]
