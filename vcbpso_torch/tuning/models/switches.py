"""Settings of the whole process that hold while a user's model runs, and are then put back."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import torch

# Not a seed that users pick, or the noise would repeat the numbers from which they made their data.
_NOISE_SEED = 0x5EED_0B17
_TURN = threading.RLock()  # searches in two threads would put back each other's settings


@contextmanager
def fixed_noise(number: int, device: torch.device) -> Iterator[None]:
    """Seeds the global generators of torch, NumPy and Python, and puts them back afterwards."""
    seed = _NOISE_SEED + number
    gpus = [device] if device.type == "cuda" else []
    with _TURN, ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng(gpus))
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            torch.cuda.default_generators[gpu.index].manual_seed(seed)
        random.seed(seed)
        np.random.seed(seed)
        yield


@contextmanager
def uncompiled() -> Iterator[None]:
    """Each candidate would be compiled anew, and hooks do not see inside what is compiled."""
    with _TURN, ExitStack() as stack:
        if "torch._dynamo" in sys.modules:  # else nothing is compiled, and importing it takes seconds
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        yield


@contextmanager
def unfused_attention() -> Iterator[None]:
    """The fast path of torch's transformer layers is one operation on nested tensors, which nothing can look into."""
    with _TURN, ExitStack() as stack:
        stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        yield
