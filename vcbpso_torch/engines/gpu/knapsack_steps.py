"""Scoring and repairing selections, as `items` defines them. `numbers` holds its padded rows."""

import triton
import triton.language as tl

from .. import items
from . import fields
from .fields import is_set, read_place, read_size
from .rows import offsets, read

PADDING = tl.constexpr(items.PADDING)
REPAIR_PASSES = tl.constexpr(items.REPAIR_PASSES)


@triton.jit
def row_length(n_bits: tl.tensor) -> tl.tensor:
    return ((n_bits - 1) // PADDING + 1).to(tl.int64) * PADDING


@triton.jit
def read_items(row: tl.tensor, start: tl.tensor, n_bits: tl.tensor, BITS: tl.constexpr) -> tl.tensor:
    item = offsets(start, 1, BITS)
    return tl.load(row + item) if BITS <= PADDING else tl.load(row + item, item < n_bits, 0)


@triton.jit
def chosen_sums(
    bits: tl.tensor,
    live: tl.tensor,
    profits: tl.tensor,
    weights: tl.tensor,
    n_bits: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> tuple:
    """Each selection's totals in two rows. Where only one is used, only that is computed."""
    profit = tl.full([bits.shape[0], BITS], 0, profits.dtype.element_ty)
    weight = tl.full([bits.shape[0], BITS], 0, profits.dtype.element_ty)
    for start in range(0, n_bits, BITS):
        within = start + tl.arange(0, BITS)[None, :] < n_bits
        x = read(bits + offsets(start, STRIDE, BITS), live & within, STRIDE).to(profits.dtype.element_ty)
        profit += x * read_items(profits, start, n_bits, BITS)
        weight += x * read_items(weights, start, n_bits, BITS)
    return tl.sum(profit, 1, keep_dims=True), tl.sum(weight, 1, keep_dims=True)


@triton.jit
def score(
    entry: tl.tensor,
    bits: tl.tensor,
    live: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    scales: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> tuple:
    """The profit and the summed excess weight."""
    n_bits = read_size(entry, fields.N_BITS)
    numbers += read_place(entry, fields.FIRST_NUMBER)
    capacities += read_place(entry, fields.FIRST_CAPACITY)
    scales += read_place(entry, fields.FIRST_SCALE)
    profit, weight = chosen_sums(bits, live, numbers, numbers + row_length(n_bits), n_bits, STRIDE, BITS)
    excess = tl.maximum(weight - tl.load(capacities), 0).to(tl.float64) / tl.load(scales + 1)
    # A repaired selection has no excess.
    for k in range(1, tl.where(is_set(entry, fields.REPAIRS), 1, read_size(entry, fields.CONSTRAINTS))):
        weights = numbers + row_length(n_bits) * (k + 1)
        _, weight = chosen_sums(bits, live, numbers, weights, n_bits, STRIDE, BITS)
        excess += tl.maximum(weight - tl.load(capacities + k), 0).to(tl.float64) / tl.load(scales + k + 1)
    return profit.to(tl.float64) / tl.load(scales), excess


@triton.jit
def is_chosen(marks: tl.tensor, item: tl.tensor, cut: tl.tensor) -> tl.tensor:
    """During repair, 2 marks a chosen item and 1 a candidate, which is chosen if it comes before the cut."""
    return marks.to(tl.int32) + (item < cut).to(tl.int32) >= 2


@triton.jit
def keep_chosen(
    bits: tl.tensor, live: tl.tensor, cut: tl.tensor, n_bits: tl.tensor, STRIDE: tl.constexpr, BITS: tl.constexpr
) -> None:
    """Turns the marks back into bits."""
    for start in range(0, n_bits, BITS):
        item = start + tl.arange(0, BITS)[None, :]
        inside = live & (item < n_bits)
        chosen = is_chosen(read(bits + offsets(start, STRIDE, BITS), inside, STRIDE), item, cut)
        tl.debug_barrier()
        tl.store(bits + offsets(start, STRIDE, BITS), chosen.to(tl.uint8), inside)
    tl.debug_barrier()


@triton.jit
def fitting_prefix(
    bits: tl.tensor,
    live: tl.tensor,
    weights: tl.tensor,
    room: tl.tensor,
    n_bits: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> tl.tensor:
    """The first item at which the candidates' running total passes `room`."""
    cut = tl.full(bits.shape, 0, tl.int32)
    room += tl.full(bits.shape, 0, room.dtype)
    for start in range(0, n_bits, BITS):
        item = start + tl.arange(0, BITS)[None, :]
        marks = read(bits + offsets(start, STRIDE, BITS), live & (item < n_bits), STRIDE)
        loads = tl.where(marks == 1, read_items(weights, start, n_bits, BITS), 0)
        cut += tl.sum((tl.cumsum(loads, 1) <= room).to(tl.int32), 1, keep_dims=True)
        room -= tl.sum(loads, 1, keep_dims=True)
    return cut


@triton.jit
def repair(
    entry: tl.tensor,
    bits: tl.tensor,
    live: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    all_slack: tl.tensor,
    STRIDE: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """In `all_slack`, each particle has room for a number for each constraint."""
    n_bits = read_size(entry, fields.N_BITS)
    constraints = read_size(entry, fields.CONSTRAINTS)
    numbers += read_place(entry, fields.FIRST_NUMBER)
    capacities += read_place(entry, fields.FIRST_CAPACITY)
    row = swarm.to(tl.int64) * read_size(entry, fields.PARTICLES) + particle
    slack = all_slack + read_place(entry, fields.FIRST_SLACK) + row * constraints
    pitch = row_length(n_bits)
    weights = numbers + pitch
    cut = tl.full(bits.shape, 0, tl.int32) + n_bits
    for k in range(constraints):
        capacity = tl.load(capacities + k)
        cut = tl.minimum(cut, fitting_prefix(bits, live, weights + pitch * k, capacity, n_bits, STRIDE, BITS))
    for _ in range(REPAIR_PASSES):
        for k in range(constraints):
            used = tl.full([bits.shape[0], BITS], 0, numbers.dtype.element_ty)
            for start in range(0, n_bits, BITS):
                item = start + tl.arange(0, BITS)[None, :]
                chosen = is_chosen(read(bits + offsets(start, STRIDE, BITS), live & (item < n_bits), STRIDE), item, cut)
                used += tl.where(chosen, read_items(weights + pitch * k, start, n_bits, BITS), 0)
            tl.store(slack + k, tl.load(capacities + k) - tl.sum(used, 1, keep_dims=True), live)
        tl.debug_barrier()
        for start in range(0, n_bits, BITS):
            item = start + tl.arange(0, BITS)[None, :]
            inside = live & (item < n_bits)
            chosen = is_chosen(read(bits + offsets(start, STRIDE, BITS), inside, STRIDE), item, cut)
            fits = inside
            for k in range(constraints):
                fits = fits & (read_items(weights + pitch * k, start, n_bits, BITS) <= tl.load(slack + k, live, 0))
            tl.debug_barrier()
            tl.store(bits + offsets(start, STRIDE, BITS), tl.where(chosen, 2, fits.to(tl.int32)), inside)
        tl.debug_barrier()
        cut = tl.full(bits.shape, 0, tl.int32) + n_bits
        for k in range(constraints):
            room = tl.load(slack + k, live, 0)
            cut = tl.minimum(cut, fitting_prefix(bits, live, weights + pitch * k, room, n_bits, STRIDE, BITS))
        tl.debug_barrier()
    keep_chosen(bits, live, cut, n_bits, STRIDE, BITS)
