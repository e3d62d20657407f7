"""Scoring and repairing one particle's selection, as `items` defines them."""

from typing import Any, NamedTuple

import numpy as np

from ..._support.compiling import inline
from ...core.items import REPAIR_PASSES
from .lanes import (
    WIDTH,
    Lanes,
    any_of,
    count_from,
    invert,
    lane,
    running_sums,
    total,
    where,
    zeros_for,
)
from .memory import load, store


class ItemArrays(NamedTuple):
    rows: np.ndarray  # padded with zeros to whole lanes
    capacities: Any  # an array; a tuple for one constraint, whose length the compiler then knows
    scales: np.ndarray


@inline
def row_lanes(items: ItemArrays, row: int, item: int) -> Lanes:
    return load(items.rows, row * items.rows.shape[1] + item, WIDTH)


@inline
def chosen_sums(bits: np.ndarray, at: int, n_bits: int, items: ItemArrays, row: int) -> tuple[int, int]:
    """The selection's profit and its total in one row. Where only the latter is used, only that is computed."""
    profits = sums = zeros_for(items.rows)
    # Lanes past the end hold the next particle's bits, and meet only padding.
    whole = min(items.rows.shape[1], (bits.size - at) & -WIDTH)
    for item in range(0, whole, WIDTH):
        chosen = load(bits, at + item, WIDTH)
        profits += where(chosen, row_lanes(items, 0, item), 0)
        sums += where(chosen, row_lanes(items, row, item), 0)
    if whole < n_bits:
        chosen = load(bits, at + whole, n_bits - whole)
        profits += where(chosen, row_lanes(items, 0, whole), 0)
        sums += where(chosen, row_lanes(items, row, whole), 0)
    return total(profits), total(sums)


@inline
def score(bits: np.ndarray, swarm: int, items: ItemArrays, profits: np.ndarray, excesses: np.ndarray) -> None:
    _, particles, n_bits = bits.shape
    for particle in range(particles):
        at = (swarm * particles + particle) * n_bits
        profit, weight = chosen_sums(bits, at, n_bits, items, 1)
        excess = max(weight - items.capacities[0], 0) / items.scales[1]
        for k in range(1, len(items.capacities)):
            excess += max(chosen_sums(bits, at, n_bits, items, k + 1)[1] - items.capacities[k], 0) / items.scales[k + 1]
        profits[particle], excesses[particle] = profit / items.scales[0], excess


@inline
def fitting_prefix(chosen: Lanes, items: ItemArrays, item: int, room: np.ndarray) -> Lanes:
    """The chosen lanes up to the first that overflows. Takes all the chosen from `room`, which may go negative."""
    kept = chosen
    for k in range(len(items.capacities)):
        sums = running_sums(where(chosen, row_lanes(items, k + 1, item), 0))
        kept = kept & (sums <= room[k])
        room[k] -= lane(sums, WIDTH - 1)
    return kept


@inline
def measure_slack(bits: np.ndarray, at: int, n_bits: int, items: ItemArrays, slack: np.ndarray) -> bool:
    """Whether the selection fits."""
    fits = True
    for k in range(len(items.capacities)):
        slack[k] = items.capacities[k] - chosen_sums(bits, at, n_bits, items, k + 1)[1]
        fits &= slack[k] >= 0
    return fits


@inline
def drop_worst(bits: np.ndarray, at: int, n_bits: int, items: ItemArrays, slack: np.ndarray) -> None:
    """Drop from the end until the rest fit, which leaves the same prefix and touches fewer items."""
    for end in range(n_bits, 0, -WIDTH):  # the partial block, whose store is slow, comes last
        item = max(end - WIDTH, 0)
        chosen = load(bits, at + item, end - item)
        if not any_of(chosen):
            continue
        kept, head_fits = chosen, True
        for k in range(len(items.capacities)):
            sums = running_sums(where(chosen, row_lanes(items, k + 1, item), 0))
            slack[k] += lane(sums, WIDTH - 1)
            kept = kept & (sums <= slack[k])
            head_fits &= slack[k] >= 0
        store(bits, at + item, end - item, kept)
        if head_fits:
            for k in range(len(items.capacities)):
                slack[k] -= total(where(kept, row_lanes(items, k + 1, item), 0))
            return


@inline
def fill(bits: np.ndarray, at: int, n_bits: int, items: ItemArrays, slack: np.ndarray, room: np.ndarray) -> None:
    """Add the best items that fit. A pass ends at the first that overflows; no earlier one can fit in the next."""
    for k in range(len(items.capacities)):
        room[k] = slack[k]
    item, passes = 0, REPAIR_PASSES
    while item < n_bits and passes:
        chosen = load(bits, at + item, n_bits - item)
        candidates = invert(chosen) & (count_from(item) < n_bits)
        for k in range(len(items.capacities)):
            candidates = candidates & (row_lanes(items, k + 1, item) <= slack[k])
        if any_of(candidates):
            added = fitting_prefix(candidates, items, item, room)
            store(bits, at + item, n_bits - item, chosen | added)
            if any_of(added ^ candidates):
                for k in range(len(items.capacities)):
                    room[k] += total(where(added ^ candidates, row_lanes(items, k + 1, item), 0))
                    slack[k] = room[k]
                passes -= 1
                continue
        item += WIDTH


@inline
def repair_and_score(
    bits: np.ndarray, swarm: int, items: ItemArrays, profits: np.ndarray, slack: np.ndarray, room: np.ndarray
) -> None:
    """No excess is left to score. `slack` and `room` are scratch, one number for each constraint."""
    _, particles, n_bits = bits.shape
    for particle in range(particles):
        at = (swarm * particles + particle) * n_bits
        if not measure_slack(bits, at, n_bits, items, slack):
            drop_worst(bits, at, n_bits, items, slack)
        fill(bits, at, n_bits, items, slack, room)
    for particle in range(particles):
        at = (swarm * particles + particle) * n_bits
        profits[particle] = chosen_sums(bits, at, n_bits, items, 1)[0] / items.scales[0]
