"""Reading a member's `Entry` in a kernel. Triton 3.2 has no records, so each column has a constant."""

import triton
import triton.language as tl

from .descriptors import Entry


def _column(name: str) -> tl.constexpr:
    return tl.constexpr(Entry._fields.index(name))


COLUMNS = tl.constexpr(len(Entry._fields))
FIRST_PROGRAM = _column("first_program")
ROW_SPAN = _column("row_span")
BIT_SPAN = _column("bit_span")
FIRST_COLUMN = _column("first_column")
SWARMS = _column("swarms")
RUNS = _column("runs")
PARTICLES = _column("particles")
N_BITS = _column("n_bits")
ROUNDS = _column("rounds")
CURVE_ROUNDS = _column("curve_rounds")
HISTORY_ROUNDS = _column("history_rounds")
CONSTRAINTS = _column("constraints")
TRANSFER = _column("transfer")
SLOPE = _column("slope")
N_COEFFICIENTS = _column("n_coefficients")
HAS_FIRST_VELOCITY = _column("has_first_velocity")
FIRST_VELOCITY = _column("first_velocity")
N_NEIGHBOURS = _column("n_neighbours")
MUTATES = _column("mutates")
KICKS = _column("kicks")
SCAN_STRIDE = _column("scan_stride")
REPAIRS = _column("repairs")
FIRST_CONFIG = _column("first_config")
FIRST_RUN = _column("first_run")
FIRST_SWARM = _column("first_swarm")
FIRST_PARTICLE = _column("first_particle")
FIRST_BIT = _column("first_bit")
FIRST_BEST_BIT = _column("first_best_bit")
FIRST_CURVE_POINT = _column("first_curve_point")
FIRST_HISTORY_WORD = _column("first_history_word")
FIRST_JUMP = _column("first_jump")
FIRST_SCHEDULE = _column("first_schedule")
FIRST_NEIGHBOUR = _column("first_neighbour")
FIRST_OCTAVE = _column("first_octave")
FIRST_CELL = _column("first_cell")
FIRST_NUMBER = _column("first_number")
FIRST_WEIGHT_BY_ITEM = _column("first_weight_by_item")
FIRST_CAPACITY = _column("first_capacity")
FIRST_SCALE = _column("first_scale")
FIRST_SLACK = _column("first_slack")


@triton.jit
def read_size(entry: tl.tensor, COLUMN: tl.constexpr) -> tl.tensor:
    """A column that fits 32 bits, in which a GPU is quicker."""
    return tl.load(entry + COLUMN).to(tl.int32)


@triton.jit
def read_place(entry: tl.tensor, COLUMN: tl.constexpr) -> tl.tensor:
    return tl.load(entry + COLUMN)


@triton.jit
def is_set(entry: tl.tensor, COLUMN: tl.constexpr) -> tl.tensor:
    return read_size(entry, COLUMN) != 0


@triton.jit
def particle_place(entry: tl.tensor, swarm: tl.tensor, particle: tl.tensor) -> tl.tensor:
    """Where a particle of one of the member's swarms stands in a tensor that has a number for each."""
    return read_place(entry, FIRST_PARTICLE) + swarm.to(tl.int64) * read_size(entry, PARTICLES) + particle


@triton.jit
def bit_place(entry: tl.tensor, swarm: tl.tensor, particle: tl.tensor) -> tl.tensor:
    """Where its first bit stands."""
    row = swarm.to(tl.int64) * read_size(entry, PARTICLES) + particle
    return read_place(entry, FIRST_BIT) + row * read_size(entry, N_BITS)


@triton.jit
def best_bit_place(entry: tl.tensor, swarm: tl.tensor) -> tl.tensor:
    return read_place(entry, FIRST_BEST_BIT) + swarm.to(tl.int64) * read_size(entry, N_BITS)


@triton.jit
def find_entry(entries: tl.tensor, n_entries: tl.tensor) -> tuple:
    """The entry of this program's member, found by bisection, and the program's number within that member."""
    program = tl.program_id(0)
    low = n_entries * 0
    high = n_entries
    while high - low > 1:
        middle = (low + high) >> 1
        has_begun = read_size(entries + middle * COLUMNS, FIRST_PROGRAM) <= program
        low = tl.where(has_begun, middle, low)
        high = tl.where(has_begun, high, middle)
    entry = entries + low * COLUMNS
    return entry, program - read_size(entry, FIRST_PROGRAM)
