"""Launchers for the Triton kernels. Repair and recording use the torch engine's operations."""

import contextlib
from typing import Any

import torch
import triton
from torch import Tensor

from ...items import Items
from ...state import State
from ...transfer import SIGMOID_SLOPES
from ..torch_engine import Engine
from . import jumps, move, scoring

INTERPRETED = not isinstance(move.move, triton.JITFunction)
_TILE = 512  # bits that a program holds at once: 4 for each thread
_SPAN = 8 * _TILE  # bits over which a program of the move spreads the cost of its keys
_JUMP_TILE = {"ROUNDS": 16, "EARLIER": 32}


class TritonEngine(Engine):
    name = "triton"
    bytes_per_history_word = 16
    work_per_call = 100_000 if INTERPRETED else 10_000_000_000

    def move(self, state: State, w: Tensor) -> None:
        t, (swarms, particles, n_bits), tile = state.tensors, state.shape, _tile(state)
        span = particles * n_bits if state.any_kick else _SPAN
        programs = swarms * triton.cdiv(particles * n_bits, span)
        tensors = t.position, t.velocity, t.personal_bits, t.best_bits, t.settings, t.keys, w
        sizes = state.runs, particles, n_bits, span, state.round, state.kick_stride
        rule = {
            "TRANSFER": state.transfer,
            "SLOPE": SIGMOID_SLOPES.get(state.transfer, 0.0),
            "ANY_KICK": state.any_kick,
        }
        launch(move.move, programs, tensors, sizes, rule | tile)

    def score_knapsack(self, state: State, items: Items) -> tuple[Tensor, Tensor]:
        (swarms, particles, n_bits), tile = state.shape, _tile(state)
        profits, excesses = (torch.empty_like(state.tensors.personal_score) for _ in range(2))
        tensors = state.tensors.position, items.rows, items.capacities, items.scales, profits, excesses
        sizes = swarms * particles, n_bits, len(items.capacities)
        launch(scoring.score_knapsack, triton.cdiv(swarms * particles, tile["ROWS"]), tensors, sizes, tile)
        return profits, excesses

    def update_bests(self, state: State, score: Tensor, violation: Tensor) -> None:
        t, (swarms, particles, n_bits) = state.tensors, state.shape
        personal = t.personal_bits, t.personal_score, t.personal_violation
        best = t.best_bits, t.best_score, t.best_violation, t.first_best_round, t.converged_since
        tensors = t.position, *personal, *best, t.settings, score, violation
        launch(scoring.update_bests, swarms, tensors, (state.runs, particles, n_bits, state.round), _tile(state))

    def jumps(self, history: Tensor, rounds: range, dist: Tensor, dist_eff: Tensor, effective: bool) -> None:
        programs = history.shape[0] * history.shape[2] * triton.cdiv(len(rounds), _JUMP_TILE["ROUNDS"])
        sizes = *history.shape[1:], rounds.start, rounds.stop
        launch(jumps.jumps, programs, (history, dist, dist_eff), sizes, {"EFFECTIVE": effective, **_JUMP_TILE})


def launch(kernel: Any, programs: int, tensors: tuple[Tensor, ...], sizes: tuple[int, ...], constants: dict) -> None:
    pointers = [tensor.view(torch.uint8) if tensor.dtype == torch.bool else tensor for tensor in tensors]
    device = tensors[0].device
    with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
        kernel[(programs,)](*pointers, *sizes, **constants, **compile_options(kernel))


def compile_options(kernel: Any) -> dict[str, Any]:
    options = {"num_warps": 4, "enable_fp_fusion": False}  # a fused multiply-add would round unlike the other engines
    if kernel is scoring.update_bests and torch.version.hip is None:
        options["maxnreg"] = 96  # left alone, ptxas may spill to stay at 56 registers
    return options


def _tile(state: State) -> dict[str, int]:
    bits = 32 if state.shape[2] <= 32 else 128
    return {"ROWS": _TILE // bits, "BITS": bits}
