"""The launches that score a batch of subsets."""

import math
from typing import Any

import torch
import triton
from torch import Tensor

from ....engines.gpu.compiler import Launch, Program
from ..validation import NUMBER_BYTES, blocks, part
from . import estimated_vote, exact_vote, metrics
from .tables import MOST_NEIGHBOURS, KernelTables

_LIST_REGISTERS = 64
_WORDS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}  # by the subsets of a thread
_WORK_PER_LAUNCH = 2 * 10**11  # terms of distances: under 0.1 s on a T4, by calculation
_MOST_EXACT_PROGRAMS = 2**12  # more warps than an A100 holds at once
_ESTIMATING = Program(estimated_vote.THREADS.value, registers=168)
_ONE_WARP = Program(exact_vote.THREADS.value, registers=64)


def fitness_of(bits: Tensor, tables: KernelTables, workspace: int) -> Tensor:
    """Float64 [N] for bool [N, features]. Half of `workspace` is for the predictions, and half for the exact vote."""
    numbers = tables.numbers
    subset_work = numbers["n_tests"] * numbers["most_train_rows"] * tables.width
    subset_bytes = numbers["n_tests"] * NUMBER_BYTES + tables.width
    most_subsets = min(workspace // 2 // subset_bytes, max(_WORK_PER_LAUNCH // subset_work, max(_WORDS)))
    shared = numbers | {name: tables.tensor(name, bits.device) for name in tables.tables()}

    as_bytes = bits.contiguous().view(torch.uint8)
    values = torch.empty(len(bits), dtype=torch.float64, device=bits.device)
    for rows in blocks(range(len(bits)), most_subsets):
        predictions = torch.empty((len(rows), numbers["n_tests"]), dtype=torch.float64, device=bits.device)
        own = {"bits": part(as_bytes, rows), "values": part(values, rows), "predictions": predictions}
        arguments = shared | own | {"n_subsets": len(rows)}
        _estimate(arguments)
        _vote_exactly(arguments, workspace // 2)
        _launch(metrics.score_predictions, _ONE_WARP, len(rows), arguments)
    return values


def _estimate(arguments: dict[str, Any]) -> None:
    neighbours = arguments["neighbours"]
    if neighbours > MOST_NEIGHBOURS:
        arguments["predictions"].fill_(-math.inf)
        return
    slots = triton.next_power_of_2(neighbours + 1)
    subsets = min(_LIST_REGISTERS // slots, max(_WORDS))
    bits = arguments["bits"]
    groups = triton.cdiv(len(bits), subsets)
    # The padding may hold anything: its features are 0 in every row, and its subsets are not stored.
    masks = torch.empty((arguments["width"], groups * subsets), dtype=torch.uint8, device=bits.device)
    masks.narrow(0, 0, bits.shape[1]).narrow(1, 0, len(bits)).copy_(bits.T)
    own = {"masks": masks.view(_WORDS[subsets]), "mask_stride": groups}
    constants = {"NEIGHBOURS": neighbours, "SLOTS": slots, "SUBSETS": subsets}
    programs = triton.cdiv(groups * arguments["n_tests"], _ESTIMATING.threads)
    _launch(estimated_vote.estimate_votes, _ESTIMATING, programs, arguments | own | constants)


def _vote_exactly(arguments: dict[str, Any], workspace: int) -> None:
    lists = {
        "all_chosen": (arguments["n_features"], torch.int32),
        "all_shortlists": (arguments["most_train_rows"], torch.int32),
        "all_distances": (arguments["most_train_rows"], torch.float64),
    }
    program_bytes = sum(length * dtype.itemsize for length, dtype in lists.values())
    n_blocks = arguments["n_subsets"] * triton.cdiv(arguments["n_tests"], _ONE_WARP.threads)
    programs = max(1, min(n_blocks, _MOST_EXACT_PROGRAMS, workspace // program_bytes))
    device = arguments["bits"].device
    own = {name: torch.empty(programs * length, dtype=dtype, device=device) for name, (length, dtype) in lists.items()}
    _launch(exact_vote.vote_exactly, _ONE_WARP, programs, arguments | own | {"n_programs": programs})


def _launch(kernel: Any, program: Program, count: int, arguments: dict[str, Any]) -> None:
    """The kernel gets those of the arguments that it names."""
    Launch(kernel, program, count, arguments["bits"].device, {name: arguments[name] for name in kernel.arg_names})()
