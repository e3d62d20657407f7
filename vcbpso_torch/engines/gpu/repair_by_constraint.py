"""The repair of `knapsack_steps` with a thread for each constraint, for knapsacks that have many.

A tile is [particles, LANES constraints]. Each thread walks through the items with a running total of its own, so the
threads of a particle exchange only one word for every WORD items. `weights` is [blocks, padded items, LANES].
"""

import triton
import triton.language as tl

from . import fields, tiling
from .fields import read_place, read_size
from .knapsack_steps import REPAIR_PASSES, is_chosen, keep_chosen, row_length

LANES = tl.constexpr(tiling.CONSTRAINT_LANES)
WORD = LANES  # items at a time, as the bits of an integer. With tiles of one shape, no thread repeats another's work.


@triton.jit
def read_marks(bits: tl.tensor, live: tl.tensor, start: tl.tensor, n_bits: tl.tensor) -> tuple:
    """Those of WORD items, and the items' numbers."""
    item = start + tl.arange(0, WORD)[None, :]
    return tl.load(bits + item, live & (item < n_bits), 0), item


@triton.jit
def as_word(flags: tl.tensor) -> tl.tensor:
    return tl.sum(flags.to(tl.int32) << tl.arange(0, WORD)[None, :], 1, keep_dims=True)


@triton.jit
def either(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    return left | right


@triton.jit
def weights_of(weights: tl.tensor, first: tl.tensor, start: tl.tensor, n_bits: tl.tensor) -> tl.tensor:
    """Pointers to those of the item `start` in the constraints from `first` on."""
    return weights + row_length(n_bits) * first + start * LANES + tl.arange(0, LANES)[None, :]


@triton.jit
def fitting_prefix(
    bits: tl.tensor, live: tl.tensor, weights: tl.tensor, slack: tl.tensor, n_bits: tl.tensor, constraints: tl.tensor
) -> tl.tensor:
    """The first item at which a running total of the candidates passes its slack."""
    cut = tl.zeros([bits.shape[0], LANES], tl.int32) + n_bits
    for first in range(0, constraints, LANES):
        constraint = first + tl.arange(0, LANES)[None, :]
        room = tl.load(slack + constraint, live & (constraint < constraints), 0)
        past_the_cut = tl.zeros(room.shape, tl.int32)
        for start in range(0, n_bits, WORD):
            marks, _ = read_marks(bits, live, start, n_bits)
            candidates = as_word(marks == 1)
            own = weights_of(weights, first, start, n_bits)
            for place in tl.static_range(WORD):
                room -= ((candidates >> place) & 1) * tl.load(own + place * LANES)
                past_the_cut += (room < 0).to(tl.int32)
        cut = tl.minimum(cut, tl.cdiv(n_bits, WORD) * WORD - past_the_cut)
    return tl.min(cut, 1, keep_dims=True)


@triton.jit
def store_slack(
    bits: tl.tensor,
    live: tl.tensor,
    cut: tl.tensor,
    weights: tl.tensor,
    capacities: tl.tensor,
    slack: tl.tensor,
    n_bits: tl.tensor,
    constraints: tl.tensor,
    stop: tl.tensor,
) -> None:
    """What the chosen items before `stop` leave of each capacity."""
    tl.debug_barrier()
    for first in range(0, constraints, LANES):
        constraint = first + tl.arange(0, LANES)[None, :]
        inside = live & (constraint < constraints)
        room = tl.load(capacities + tl.broadcast_to(constraint, inside.shape), inside, 0)
        for start in range(0, stop, WORD):
            marks, item = read_marks(bits, live, start, n_bits)
            chosen = as_word(is_chosen(marks, item, cut))
            own = weights_of(weights, first, start, n_bits)
            for place in tl.static_range(WORD):
                room -= ((chosen >> place) & 1) * tl.load(own + place * LANES)
        tl.store(slack + constraint, room, inside)
    tl.debug_barrier()


@triton.jit
def too_heavy(
    live: tl.tensor, weights: tl.tensor, slack: tl.tensor, start: tl.tensor, n_bits: tl.tensor, constraints: tl.tensor
) -> tl.tensor:
    """For each of WORD items, whether it passes the slack of any constraint."""
    word = tl.zeros([live.shape[0], LANES], tl.int32)
    for first in range(0, constraints, LANES):
        constraint = first + tl.arange(0, LANES)[None, :]
        room = tl.load(slack + constraint, live & (constraint < constraints), 0)
        own = weights_of(weights, first, start, n_bits)
        for place in tl.static_range(WORD):
            word |= (tl.load(own + place * LANES) > room).to(tl.int32) << place
    return ((tl.reduce(word, 1, either, keep_dims=True) >> tl.arange(0, WORD)[None, :]) & 1) != 0


@triton.jit
def repair_by_constraint(
    entry: tl.tensor,
    bits: tl.tensor,
    live: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    all_slack: tl.tensor,
) -> None:
    n_bits = read_size(entry, fields.N_BITS)
    constraints = read_size(entry, fields.CONSTRAINTS)
    weights = numbers + read_place(entry, fields.FIRST_WEIGHT_BY_ITEM)
    capacities += read_place(entry, fields.FIRST_CAPACITY)
    row = swarm.to(tl.int64) * read_size(entry, fields.PARTICLES) + particle
    slack = all_slack + read_place(entry, fields.FIRST_SLACK) + row * constraints

    # At first every one is a candidate, and nothing is chosen.
    cut = tl.zeros(bits.shape, tl.int32)
    for turn in range(REPAIR_PASSES + 1):
        stop = tl.where(turn > 0, n_bits, 0)
        store_slack(bits, live, cut, weights, capacities, slack, n_bits, constraints, stop)
        for start in range(0, stop, WORD):
            marks, item = read_marks(bits, live, start, n_bits)
            fits = ~too_heavy(live, weights, slack, start, n_bits, constraints)
            tl.debug_barrier()
            tl.store(bits + item, tl.where(is_chosen(marks, item, cut), 2, fits.to(tl.int32)), live & (item < n_bits))
        tl.debug_barrier()
        cut = fitting_prefix(bits, live, weights, slack, n_bits, constraints)
    keep_chosen(bits, live, cut, n_bits, STRIDE=1, BITS=WORD)
