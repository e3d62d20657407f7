"""Any transfer as a table that every engine reads: straight lines between points, found by a float's leading bits.

The sign and exponent pick an octave. Each octave has as many cells, a power of two, as the function needs there.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .._support.moved import answer_to_old_name

# Speeds stay in this range, so that no correction meets its pole and no square is infinite or denormal.
MIN_SPEED = 2.0**-50
MAX_SPEED = 2.0**50
MANTISSA_BITS, SHIFT_BITS = 23, 5
_EXPONENTS = np.arange(-50, 51)
_FEWEST_BITS, _MOST_BITS, _MAX_CELLS = 3, 16, 2**19
_ABSOLUTE_ERROR, _RELATIVE_ERROR, _SMALLEST_CHANCE = 4e-5, 2e-4, 1e-12
# Too small a chance to flip a bit. From a speed of 0, inertia above 1 could never wake the bit again.
_LEAST_COMPLEMENT = 1e-8

Curve = Callable[[np.ndarray], np.ndarray]  # of float64 [n]


@dataclass(frozen=True, eq=False)
class TransferTable:
    """`cells` holds two lines, each as a start and a rise for one step of the mantissa.

    The first is T. The second is the corrected speed or, for an S shape, 1 - T.
    """

    octaves: np.ndarray  # int32 [512]: the first cell, and in the low SHIFT_BITS the mantissa bits within one cell
    cells: np.ndarray  # float32 [cells, 4]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.octaves.astype("<i4").tobytes() + self.cells.astype("<f4").tobytes()).hexdigest()[
            :16
        ]

    @cached_property
    def ceiling(self) -> tuple[float, float]:
        """Q and L with T <= Q v² + L |v|, wherever T could flip a bit."""
        speeds = _points(_EXPONENTS[:-1], 8).ravel()
        above = read(*self.tensors(torch.device("cpu")), torch.from_numpy(speeds * 1.004).float())[0].double().numpy()
        chances = np.where(above > 2**-25, above * 1.001, 0)
        quadratic, linear = (chances / speeds**2).max(), (chances / speeds).max()
        return (quadratic, 0.0) if quadratic * 0.1 < linear else (0.0, linear)

    def tensors(self, device: torch.device) -> tuple[Tensor, Tensor]:
        return torch.from_numpy(self.octaves).to(device), torch.from_numpy(self.cells).to(device)


answer_to_old_name(__name__, "Table", TransferTable)


def read(octaves: Tensor, cells: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
    """Both lines at float32 velocities whose speeds are in range."""
    bits = velocity.view(torch.int32).flatten()
    octave, mantissa = octaves.index_select(0, bits >> MANTISSA_BITS & 511), bits & 2**MANTISSA_BITS - 1
    shift = octave & 2**SHIFT_BITS - 1
    within = mantissa >> shift
    steps = (mantissa - (within << shift)).float()
    first, first_rise, second, second_rise = cells.index_select(0, (octave >> SHIFT_BITS) + within).unbind(1)
    return (first + first_rise * steps).view_as(velocity), (second + second_rise * steps).view_as(velocity)


def tabulate(chance: Curve, s_shaped: bool) -> TransferTable:
    """`chance` takes speeds or, for an S shape, velocities."""
    octaves, cells = np.full(512, MANTISSA_BITS, dtype=np.int32), list[np.ndarray]()
    for sign in (1, -1) if s_shaped else (1,):
        for exponent, own in _octave_cells(lambda speeds, sign=sign: chance(sign * speeds), s_shaped).items():  # type: ignore[misc]
            entry = sum(map(len, cells)) << SHIFT_BITS | MANTISSA_BITS + 1 - len(own).bit_length()
            octaves[127 + exponent + (256 * (sign < 0) if s_shaped else np.array([0, 256]))] = entry
            cells.append(own)
    return TransferTable(octaves, np.concatenate(cells))


def complement_speeds(chance: Curve, chances: np.ndarray) -> np.ndarray:
    """The least speed at which T reaches 1 - chances; where T never does, the least at which it is highest."""
    wanted = np.minimum(np.maximum(1 - chances, _LEAST_COMPLEMENT), chance(np.array([MAX_SPEED])))
    low, high = np.full(len(wanted), np.log2(MIN_SPEED)), np.full(len(wanted), np.log2(MAX_SPEED))
    for _ in range(48):
        middle = (low + high) / 2
        reached = chance(np.exp2(middle)) >= wanted
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.exp2(high)


def _points(exponents: np.ndarray, bits: int) -> np.ndarray:
    """[octaves, 2^bits + 1] evenly spaced speeds, both ends included."""
    return np.minimum(np.ldexp(np.linspace(1, 2, 2**bits + 1), exponents[:, None]), MAX_SPEED)


def _octave_cells(chance: Curve, s_shaped: bool) -> dict[int, np.ndarray]:
    """Halves each octave's cells until the lines are close enough, at three points within each cell."""
    found: dict[int, np.ndarray] = {}
    waiting, highest = _EXPONENTS, chance(np.array([MAX_SPEED]))
    for bits in range(_FEWEST_BITS, _MOST_BITS + 1):
        exact = chance(_points(waiting, bits + 2).ravel()).reshape(len(waiting), -1)
        ends = exact[:, ::4]
        second = 1 - ends if s_shaped else complement_speeds(chance, ends.ravel()).reshape(ends.shape)
        fits = np.ones(len(waiting), dtype=bool)
        for quarter in (1, 2, 3):
            line, other = (each[:, :-1] + np.diff(each) * quarter / 4 for each in (ends, second))
            truth = exact[:, quarter::4]
            allowed = np.minimum(_ABSOLUTE_ERROR, _RELATIVE_ERROR * np.maximum(truth, _SMALLEST_CHANCE))
            fits &= (np.abs(line - truth) <= np.maximum(allowed, 3e-16)).all(axis=1)
            if not s_shaped:
                wanted = np.minimum(1 - truth, highest)
                allowed = np.minimum(_ABSOLUTE_ERROR, np.maximum(10 * _RELATIVE_ERROR * wanted, 2e-8))
                errors = np.abs(chance(other.ravel()).reshape(other.shape) - wanted)
                fits &= (errors <= np.where(bits < 10, allowed, _ABSOLUTE_ERROR)).all(axis=1)
        if bits == _MOST_BITS or (~fits).sum() << bits + 1 > _MAX_CELLS:  # a jump never fits
            fits[:] = True
        step = 2.0 ** (bits - MANTISSA_BITS)
        lines = np.stack([ends[:, :-1], np.diff(ends) * step, second[:, :-1], np.diff(second) * step], axis=-1)
        lines = np.where(np.abs(lines) < 2.0**-120, 0, lines).astype(np.float32)  # denormals are slow
        found |= dict(zip(waiting[fits].tolist(), lines[fits], strict=True))
        if not len(waiting := waiting[~fits]):
            break
    return dict(sorted(found.items()))
