"""Scoring and repairing selections, as `items` defines them. `rows` are its padded ones."""

import numpy as np

from ..._support.jit.compiling import inline
from ..items import REPAIR_PASSES
from .batch_struct import BatchStruct
from .simd import WIDTH, Lanes, any_of, invert, mask_bits, maximum, running_sums, to_double, total, where, zeros_for
from .simd_memory import blocks_in, first_lanes, load, load_bits, store
from .structs import Pointer

FEW_ITEMS = 32
TABULATED_ITEMS = 14


@inline
def chosen_sums(batch: BatchStruct, at: int, rows: Pointer, row: int) -> tuple[int, int]:
    """The selection's profit and its total in one row. Where only one is used, only that is computed."""
    profits = sums = zeros_for(rows)
    for block in range(blocks_in(batch.n_bits)):  # lanes past the end meet only padding
        chosen = load_bits(batch.position, at + block * WIDTH)
        profits += where(chosen, load(rows, block * WIDTH), 0)
        sums += where(chosen, load(rows, row * batch.row_length + block * WIDTH), 0)
    return total(profits), total(sums)


@inline
def chosen_sum(batch: BatchStruct, at: int, rows: Pointer, row: int) -> int:
    _, in_row = chosen_sums(batch, at, rows, row)
    return in_row


@inline
def score(batch: BatchStruct, swarm: int, rows: Pointer, capacities: Pointer, constraints: int, _: Pointer) -> None:
    first = swarm * batch.particles
    stop = (swarm + 1) * batch.particles
    values = batch.values
    excesses = batch.violations
    for particle in range(first, stop):
        profit, weight = chosen_sums(batch, particle * batch.n_bits, rows, 1)
        excess = max(weight - capacities[0], 0) / batch.scales[1]
        for k in range(1, constraints):
            other_weight = chosen_sum(batch, particle * batch.n_bits, rows, k + 1)
            excess += max(other_weight - capacities[k], 0) / batch.scales[k + 1]
        values[particle] = profit / batch.scales[0]
        excesses[particle] = excess


@inline
def score_few(
    batch: BatchStruct, swarm: int, rows: Pointer, capacities: Pointer, constraints: int, words: Pointer
) -> None:
    """A lane for each particle, since summing across lanes would take longer than so few items. `words` is scratch."""
    first = swarm * batch.particles
    particles = batch.particles
    n_bits = batch.n_bits
    for lowest in range(first, first + particles, WIDTH):
        count = min(first + particles - lowest, WIDTH)
        for lane in range(count):
            at = (lowest + lane) * n_bits
            high = np.int64(mask_bits(load_bits(batch.position, at + WIDTH))) << WIDTH if n_bits > WIDTH else 0
            words[lane] = mask_bits(load_bits(batch.position, at)) | high
        chosen = load(words, 0)
        excess = zeros_for(batch.violations)
        for k in range(constraints):
            profits = weights = zeros_for(rows)
            for item in range(n_bits):
                taken = invert((chosen & (1 << item)) == 0)
                profits = where(taken, profits + rows[item], profits)
                weights = where(taken, weights + rows[(k + 1) * batch.row_length + item], weights)
            excess += unscaled(maximum(weights - capacities[k], 0), batch.scales[k + 1])
            store(batch.values, lowest, count, unscaled(profits, batch.scales[0]))
        store(batch.violations, lowest, count, excess)


@inline
def look_up(batch: BatchStruct, swarm: int, rows: Pointer, capacities: Pointer, constraints: int, _: Pointer) -> None:
    """There are so few selections that each was scored beforehand."""
    mask = (1 << batch.n_bits) - 1
    for particle in range(swarm * batch.particles, (swarm + 1) * batch.particles):
        at = 2 * (mask_bits(load_bits(batch.position, particle * batch.n_bits)) & mask)
        batch.values[particle] = batch.outcomes[at]
        batch.violations[particle] = batch.outcomes[at + 1]


@inline
def unscaled(sums: Lanes, scale: float) -> Lanes:
    return to_double(sums) if scale == 1 else to_double(sums) / scale


@inline
def loads_of(batch: BatchStruct, chosen: Lanes, rows: Pointer, k: int, item: int) -> Lanes:
    return where(chosen, load(rows, (k + 1) * batch.row_length + item), 0)


@inline
def drop_worst(batch: BatchStruct, at: int, rows: Pointer, constraints: int, slack: Pointer) -> None:
    """Drop from the end until the rest fit, which leaves the same prefix and touches fewer items."""
    for end in range(batch.n_bits, 0, -WIDTH):  # the partial block, whose store is slow, comes last
        item = max(end - WIDTH, 0)
        chosen = load_bits(batch.position, at + item) & first_lanes(end - item)
        if not any_of(chosen):
            continue
        kept = chosen
        head_fits = True
        for k in range(constraints):
            sums = running_sums(loads_of(batch, chosen, rows, k, item))
            slack[k] += sums[WIDTH - 1]
            kept = kept & (sums <= slack[k])
            head_fits &= slack[k] >= 0
        store(batch.position, at + item, end - item, kept)
        if head_fits:
            for k in range(constraints):
                slack[k] -= total(loads_of(batch, kept, rows, k, item))
            return


@inline
def fill(batch: BatchStruct, at: int, rows: Pointer, constraints: int, slack: Pointer) -> None:
    """Add the best items that fit. A pass ends at the first that overflows; no earlier one can fit in the next.

    After each constraint's slack at the start of the pass, `slack` holds the room that is left of it.
    """
    for k in range(constraints):
        slack[constraints + k] = slack[k]
    item = 0
    passes = np.int64(REPAIR_PASSES)
    n_bits = batch.n_bits
    while item < n_bits and passes:
        chosen = load_bits(batch.position, at + item)
        candidates = invert(chosen) & first_lanes(n_bits - item)
        for k in range(constraints):
            candidates = candidates & (load(rows, (k + 1) * batch.row_length + item) <= slack[k])
        if any_of(candidates):
            added = candidates
            for k in range(constraints):
                sums = running_sums(loads_of(batch, candidates, rows, k, item))
                added = added & (sums <= slack[constraints + k])
                slack[constraints + k] -= sums[WIDTH - 1]
            store(batch.position, at + item, n_bits - item, chosen | added)
            if any_of(added ^ candidates):
                for k in range(constraints):
                    slack[constraints + k] += total(loads_of(batch, added ^ candidates, rows, k, item))
                    slack[k] = slack[constraints + k]
                passes -= 1
                continue
        item += WIDTH


@inline
def repair_and_score(
    batch: BatchStruct, swarm: int, rows: Pointer, capacities: Pointer, constraints: int, slack: Pointer
) -> None:
    """No excess is left to score. `slack` is scratch, two numbers for each constraint."""
    first = swarm * batch.particles
    stop = (swarm + 1) * batch.particles
    for particle in range(first, stop):
        at = particle * batch.n_bits
        fits = True
        for k in range(constraints):
            slack[k] = capacities[k] - chosen_sum(batch, at, rows, k + 1)
            fits &= slack[k] >= 0
        if not fits:
            drop_worst(batch, at, rows, constraints, slack)
        fill(batch, at, rows, constraints, slack)
    for particle in range(first, stop):
        batch.values[particle] = chosen_sum(batch, particle * batch.n_bits, rows, 0) / batch.scales[0]
