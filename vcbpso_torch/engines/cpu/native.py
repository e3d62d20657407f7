"""Calling a native objective from Python."""

import numpy as np
import torch

from ..state import NativeObjective
from .threads import for_slices


def native_values(objective: NativeObjective, bits: np.ndarray) -> np.ndarray:
    """Float64 [N] for contiguous bool [N, n_bits], on as many threads as they are worth."""
    values = np.empty(len(bits))

    def task(slot: int, start: int, stop: int) -> None:
        objective.call(objective.record(), bits[start:].ctypes.data, stop - start, values[start:].ctypes.data)

    for_slices(task, len(bits), objective.work, torch.get_num_threads())
    return values
