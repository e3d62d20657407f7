"""How swarms are laid over threads. It never changes a result. The scheduler reads this too, so it needs no Triton."""

import itertools
from enum import Enum, auto
from typing import NamedTuple

GPU_THREADS = 100_000  # more of these kernels' threads than any GPU holds at once
PROGRAM_THREADS = 128
MOST_PROGRAM_THREADS = 512
PIECE_BITS = 2**12  # bits over which a program of a spread move shares the cost of its keys
CONSTRAINT_LANES = 16  # the threads of a particle while it is repaired by constraint
MANY_CONSTRAINTS = 8  # with fewer, a thread for each particle is faster in a large sweep, by calculation

_STEP = 4  # the bits that a thread takes at once, where it has a particle to itself
_SHORT_ROW = 32
_ONE_PROGRAM_BITS = 2**17
_ONE_THREAD_BITS = 2**11


class Layout(Enum):
    BY_PARTICLE = auto()  # a thread for each particle, and many rounds in a launch
    BY_SWARM = auto()  # a program for each swarm, and one round in a launch
    SPREAD = auto()  # many programs for each swarm, and one phase of a round in a launch


class Tiling(NamedTuple):
    """A program works on `rows` particles and `bits` bits at a time."""

    layout: Layout
    rows: int
    bits: int
    repairs_by_constraint: bool = False

    @classmethod
    def of(cls, particles: int, n_bits: int, is_knapsack: bool, repaired_constraints: int) -> "Tiling":
        """There are few of them, since each takes a kernel of its own."""
        if repaired_constraints >= MANY_CONSTRAINTS and n_bits <= _ONE_THREAD_BITS:
            return cls(Layout.SPREAD, PROGRAM_THREADS // CONSTRAINT_LANES, 64, repairs_by_constraint=True)
        fits_a_program = particles * n_bits <= _ONE_PROGRAM_BITS
        if is_knapsack and fits_a_program and n_bits <= _ONE_THREAD_BITS and particles <= MOST_PROGRAM_THREADS:
            threads = PROGRAM_THREADS if particles <= PROGRAM_THREADS else MOST_PROGRAM_THREADS
            return cls(Layout.BY_PARTICLE, threads, _STEP)
        layout = Layout.BY_SWARM if fits_a_program and not is_knapsack else Layout.SPREAD
        if n_bits <= _SHORT_ROW:
            return cls(layout, 16, _SHORT_ROW)
        return cls(layout, 4, 128) if n_bits <= _ONE_THREAD_BITS else cls(layout, 1, 1024)


def all_tilings(is_knapsack: bool) -> list[Tiling]:
    """Those of the shapes just past each limit."""
    particles = 1, PROGRAM_THREADS + 1, _ONE_PROGRAM_BITS + 1
    n_bits = 1, _SHORT_ROW + 1, _ONE_THREAD_BITS + 1
    constraints = (0, MANY_CONSTRAINTS) if is_knapsack else (0,)
    shapes = itertools.product(constraints, particles, n_bits)
    return list(dict.fromkeys(Tiling.of(count, bits, is_knapsack, repaired) for repaired, count, bits in shapes))


def threads_of_a_swarm(particles: int, n_bits: int, is_knapsack: bool, repaired_constraints: int) -> int:
    """How many it keeps busy while it moves."""
    layout = Tiling.of(particles, n_bits, is_knapsack, repaired_constraints).layout
    if layout is Layout.BY_PARTICLE:
        return particles
    programs = 1 if layout is Layout.BY_SWARM else (particles * n_bits + PIECE_BITS - 1) // PIECE_BITS
    return programs * PROGRAM_THREADS
