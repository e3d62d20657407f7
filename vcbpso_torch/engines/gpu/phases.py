"""Some phases of one round, a thread for each bit: for a user's objective, very large swarms and many constraints."""

import triton
import triton.language as tl

from ..._support import checks
from . import fields
from .bests import accepts_ties, find_leader, find_nbest, record_position, update_best, update_personal
from .compiler import kernel
from .fields import best_bit_place, bit_place, find_entry, is_set, particle_place, read_size
from .knapsack_steps import repair, score
from .move import coefficients_of, draw_start, keys_of, kick, limit_ones, move, settings_of
from .repair_by_constraint import repair_by_constraint
from .rows import copy_rows

# The phases, in the order of a launch. Scoring ends a round, and any phase after it is of the next.
SCORE, LEAD, MOVE, ADJUST = map(tl.constexpr, (1, 2, 4, 8))
# The types of the numbers that a user's functions gave
ABSENT, FLOAT64, FLOAT32, INT64, INT32 = map(tl.constexpr, range(5))
EXACT_LIMIT = tl.constexpr(checks.EXACT_LIMIT)


@triton.jit
def read_numbers(
    words: tl.tensor, type_: tl.tensor, row: tl.tensor, live: tl.tensor, oversized: tl.tensor
) -> tl.tensor:
    """Numbers as float64, from their memory as int32. An integer that loses digits that way is noted."""
    numbers = tl.zeros(row.shape, tl.float64)
    if type_ == FLOAT32:
        numbers = tl.load(words + row, live, 0).to(tl.float32, bitcast=True).to(tl.float64)
    elif type_ == INT32:
        numbers = tl.load(words + row, live, 0).to(tl.float64)
    elif type_ != ABSENT:
        wide = tl.load(words.to(tl.pointer_type(tl.int64)) + row, live, 0)
        if type_ == INT64:
            tl.store(oversized + 2 * row, wide, live & ((wide > EXACT_LIMIT) | (wide < -EXACT_LIMIT)))
            numbers = wide.to(tl.float64)
        else:
            numbers = wide.to(tl.float64, bitcast=True)
    return numbers


@triton.jit
def nbests_of(
    entry: tl.tensor,
    personal_bits: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    best_bits: tl.tensor,
    neighbours: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    live: tl.tensor,
) -> tl.tensor:
    """Pointers to the first bit of what each particle follows."""
    if is_set(entry, fields.N_NEIGHBOURS):
        chosen = find_nbest(entry, personal_score, personal_violation, neighbours, swarm, particle, live)
        nbests = personal_bits + bit_place(entry, swarm, chosen)
    else:
        nbests = best_bits + best_bit_place(entry, swarm) + particle * 0
    return nbests


@kernel
def phases(
    entries: tl.tensor,
    n_entries: tl.tensor,
    settings: tl.tensor,
    keys: tl.tensor,
    position: tl.tensor,
    velocity: tl.tensor,
    personal_bits: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    best_bits: tl.tensor,
    best_score: tl.tensor,
    best_violation: tl.tensor,
    first_best_round: tl.tensor,
    converged_since: tl.tensor,
    curve: tl.tensor,
    history: tl.tensor,
    outcomes: tl.tensor,
    neighbours: tl.tensor,
    octaves: tl.tensor,
    cells: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    scales: tl.tensor,
    slack: tl.tensor,
    values: tl.tensor,
    value_type: tl.tensor,
    violations: tl.tensor,
    violation_type: tl.tensor,
    oversized: tl.tensor,
    first_copy: tl.tensor,
    second_copy: tl.tensor,
    n_copies: tl.tensor,
    sign: tl.tensor,
    min_ones: tl.tensor,
    max_ones: tl.tensor,
    coefficients: tl.tensor,
    coefficients_start: tl.tensor,
    schedules: tl.tensor,
    draws_start: tl.tensor,
    round_: tl.tensor,
    todo: tl.tensor,
    KNAPSACK: tl.constexpr,
    BY_CONSTRAINT: tl.constexpr,
    RULE: tl.constexpr,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """A program owns `bit_span` bits of `row_span` particles of one swarm.

    Only MOVE may own part of a particle, and LEAD must own the swarm.
    """
    entry, program = find_entry(entries, n_entries)
    if round_ >= read_size(entry, fields.ROUNDS):
        return
    particles = read_size(entry, fields.PARTICLES)
    n_bits = read_size(entry, fields.N_BITS)
    row_span = read_size(entry, fields.ROW_SPAN)
    bit_span = read_size(entry, fields.BIT_SPAN)
    row_blocks = (particles - 1) // row_span + 1
    bit_blocks = (n_bits - 1) // bit_span + 1
    swarm = program // bit_blocks // row_blocks
    first_row = program // bit_blocks % row_blocks * row_span
    first_bit = program % bit_blocks * bit_span
    stop_row = first_row + tl.minimum(row_span, particles - first_row)
    stop_bit = first_bit + tl.minimum(bit_span, n_bits - first_bit)
    config = swarm // read_size(entry, fields.RUNS)
    own_settings = settings_of(entry, settings, config) + tl.zeros([1, 1], tl.int32)
    own_keys = keys_of(entry, keys, swarm % read_size(entry, fields.RUNS))
    lane = tl.arange(0, ROWS)[:, None]

    for lowest in range(first_row, tl.where((todo & SCORE) != 0, stop_row, 0), ROWS):
        particle = lowest + lane
        live = particle < stop_row
        at = bit_place(entry, swarm, particle)
        if KNAPSACK:
            value, violation = score(entry, position + at, live, numbers, capacities, scales, STRIDE=1, BITS=BITS)
        else:
            row = particle_place(entry, swarm, particle)
            value = read_numbers(values, value_type, row, live, oversized) * sign
            violation = read_numbers(violations, violation_type, row, live, oversized + 1)
            violation = tl.where(violation < 0, 0.0, violation)
        accept_ties = accepts_ties(own_settings)
        replaced = update_personal(
            entry=entry,
            score=value,
            violation=violation,
            personal_score=personal_score,
            personal_violation=personal_violation,
            outcomes=outcomes,
            swarm=swarm,
            particle=particle,
            live=live,
            accept_ties=accept_ties,
        )
        copy_rows(personal_bits + at, position + at, replaced, n_bits, TARGET_STRIDE=1, SOURCE_STRIDE=1, BITS=BITS)
        if is_set(entry, fields.HISTORY_ROUNDS):
            record_position(entry, history, position + at, live, swarm, particle, round_, STRIDE=1, BITS=64)

    if (todo & LEAD) != 0:
        own_swarm = tl.zeros([1, 1], tl.int32) + swarm
        head = own_swarm >= 0
        leader, top, least = find_leader(entry, outcomes, own_swarm, head, 128)
        is_new_best = update_best(
            entry=entry,
            top=top,
            least=least,
            best_score=best_score,
            best_violation=best_violation,
            first_best_round=first_best_round,
            converged_since=converged_since,
            curve=curve,
            swarm=own_swarm,
            live=head,
            heads=head,
            accept_ties=accepts_ties(own_settings),
            round_=round_,
        )
        copied = tl.max(tl.where(is_new_best, n_bits, 0))
        leading = position + bit_place(entry, own_swarm, leader)
        global_best = best_bits + best_bit_place(entry, own_swarm)
        copy_rows(global_best, leading, head, copied, TARGET_STRIDE=1, SOURCE_STRIDE=1, BITS=ROWS * BITS)
        round_ += 1

    is_moving = (todo & MOVE) != 0
    for lowest in range(first_row, tl.where(is_moving & (round_ == 0) & (draws_start != 0), stop_row, 0), ROWS):
        particle = lowest + lane
        live = particle < stop_row
        at = bit_place(entry, swarm, particle)
        x = position + at
        draw_start(
            entry=entry,
            bits=x,
            velocity=velocity + at,
            personal=personal_bits + at,
            live=live,
            first_place=particle * n_bits,
            first=first_bit,
            stop=stop_bit,
            keys=own_keys,
            STRIDE=1,
            BITS=BITS,
        )
        # Until a value is valid, the first particle's start stands for the global best.
        best = best_bits + best_bit_place(entry, swarm) + particle * 0
        span = stop_bit - first_bit
        copy_rows(best + first_bit, x + first_bit, particle == 0, span, TARGET_STRIDE=1, SOURCE_STRIDE=1, BITS=BITS)

    for lowest in range(first_row, tl.where(is_moving & (round_ > 0), stop_row, 0), ROWS):
        particle = lowest + lane
        live = particle < stop_row
        at = bit_place(entry, swarm, particle)
        nbest = nbests_of(
            entry, personal_bits, personal_score, personal_violation, best_bits, neighbours, swarm, particle, live
        )
        move(
            entry=entry,
            bits=position + at,
            velocity=velocity + at,
            personal=personal_bits + at,
            nbest=nbest,
            live=live,
            first_place=particle * n_bits,
            first=first_bit,
            stop=stop_bit,
            settings=own_settings,
            coefficients=coefficients_of(entry, coefficients, schedules, round_ - coefficients_start, config),
            keys=own_keys,
            round_=round_,
            octaves=octaves,
            cells=cells,
            RULE=RULE,
            STRIDE=1,
            BITS=BITS,
        )

    for lowest in range(first_row, tl.where((todo & ADJUST) != 0, stop_row, 0), ROWS):
        particle = lowest + lane
        live = particle < stop_row
        at = bit_place(entry, swarm, particle)
        x = position + at
        if is_set(entry, fields.KICKS) & (round_ > 0):
            nbest = nbests_of(
                entry, personal_bits, personal_score, personal_violation, best_bits, neighbours, swarm, particle, live
            )
            kick(
                entry=entry,
                bits=x,
                personal=personal_bits + at,
                nbest=nbest,
                live=live,
                particle=particle,
                settings=own_settings,
                keys=own_keys,
                round_=round_,
                STRIDE=1,
                BITS=BITS,
            )
        if KNAPSACK:
            if is_set(entry, fields.REPAIRS):
                if BY_CONSTRAINT:
                    repair_by_constraint(entry, x, live, swarm, particle, numbers, capacities, slack)
                else:
                    repair(entry, x, live, swarm, particle, numbers, capacities, slack, STRIDE=1, BITS=BITS)
        else:
            if (min_ones > 0) | (max_ones < n_bits):
                limit_ones(
                    bits=x,
                    live=live,
                    first_place=particle * n_bits,
                    n_bits=n_bits,
                    min_ones=min_ones,
                    max_ones=max_ones,
                    keys=own_keys,
                    round_=round_,
                    BITS=BITS,
                )
            if n_copies > 0:
                first_target = first_copy.to(tl.pointer_type(tl.uint8)) + at
                copy_rows(first_target, x, live, n_bits, TARGET_STRIDE=1, SOURCE_STRIDE=1, BITS=BITS)
            if n_copies > 1:
                second_target = second_copy.to(tl.pointer_type(tl.uint8)) + at
                copy_rows(second_target, x, live, n_bits, TARGET_STRIDE=1, SOURCE_STRIDE=1, BITS=BITS)
