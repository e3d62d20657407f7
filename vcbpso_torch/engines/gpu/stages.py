"""Some stages of one round, with a thread for each bit: for a user's objective, and for very large swarms."""

import triton
import triton.language as tl

from ..._support import checks
from .bests import find_guide, find_leader, record_position, update_best, update_personal
from .compiler import kernel
from .knapsack_steps import repair, score
from .memory import copy_rows
from .move import kick, limit_ones, move
from .rounds import ACCEPT_TIES, SETTING_COLUMNS

# The stages, in the order of a launch. Scoring ends a round, and any stage after it is of the next.
SCORE, LEAD, MOVE, ADJUST = map(tl.constexpr, (1, 2, 4, 8))
EXACT_LIMIT = tl.constexpr(checks.EXACT_LIMIT)


@triton.jit
def guides_of(
    personal_bits: tl.tensor,
    personal_score: tl.tensor,
    personal_violation: tl.tensor,
    best_bits: tl.tensor,
    neighbours: tl.tensor,
    swarm: tl.tensor,
    particle: tl.tensor,
    live: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    NEIGHBOURS: tl.constexpr,
) -> tl.tensor:
    if NEIGHBOURS:
        first = swarm * particles
        chosen = find_guide(personal_score + first, personal_violation + first, neighbours, particle, live, NEIGHBOURS)
        guides = personal_bits + (first + chosen) * n_bits
    else:
        guides = best_bits + swarm * n_bits + particle * 0
    return guides


@kernel
def stages(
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
    inertia: tl.tensor,
    neighbours: tl.tensor,
    octaves: tl.tensor,
    cells: tl.tensor,
    numbers: tl.tensor,
    capacities: tl.tensor,
    scales: tl.tensor,
    slack: tl.tensor,
    values: tl.tensor,
    violations: tl.tensor,
    oversized: tl.tensor,
    copies: tl.tensor,
    configs: tl.tensor,
    runs: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    scan_stride: tl.tensor,
    curve_rounds: tl.tensor,
    history_rounds: tl.tensor,
    constraints: tl.tensor,
    inertia_start: tl.tensor,
    round_: tl.tensor,
    todo: tl.tensor,
    row_span: tl.tensor,
    bit_span: tl.tensor,
    sign: tl.tensor,
    min_ones: tl.tensor,
    max_ones: tl.tensor,
    n_copies: tl.tensor,
    TRANSFER: tl.constexpr,
    SLOPE: tl.constexpr,
    NEIGHBOURS: tl.constexpr,
    MUTATES: tl.constexpr,
    KICKS: tl.constexpr,
    HISTORY: tl.constexpr,
    REPAIRS: tl.constexpr,
    KNAPSACK: tl.constexpr,
    LIMITS: tl.constexpr,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    """A program owns `bit_span` bits of `row_span` particles of one swarm.

    Only MOVE may own part of a particle, and LEAD must own the swarm.
    """
    program, row_blocks, bit_blocks = tl.program_id(0), (particles - 1) // row_span + 1, (n_bits - 1) // bit_span + 1
    swarm = (program // bit_blocks // row_blocks).to(tl.int64)
    first_row, first_bit = program // bit_blocks % row_blocks * row_span, program % bit_blocks * bit_span
    stop_row = first_row + tl.minimum(row_span, particles - first_row)
    stop_bit = first_bit + tl.minimum(bit_span, n_bits - first_bit)
    config, lane = swarm // runs, tl.arange(0, ROWS)[:, None]
    own, run_keys = settings + config * SETTING_COLUMNS + tl.full([1, 1], 0, tl.int32), keys + 2 * (swarm % runs)
    accept_ties = tl.load(own + ACCEPT_TIES) > 0

    for lowest in range(first_row, tl.where((todo & SCORE) != 0, stop_row, 0), ROWS):
        particle = lowest + lane
        row, live = swarm * particles + particle, particle < stop_row
        x = position + row * n_bits
        if KNAPSACK:
            value, violation = score(x, live, numbers, capacities, scales, constraints, n_bits, True, 1, BITS)
        else:
            told, excess = tl.load(values + row, live, 0), tl.load(violations + row, live, 0)
            if told.dtype == tl.int64:
                tl.store(oversized + 2 * row, told, live & ((told > EXACT_LIMIT) | (told < -EXACT_LIMIT)))
            if excess.dtype == tl.int64:
                tl.store(oversized + 2 * row + 1, excess, live & ((excess > EXACT_LIMIT) | (excess < -EXACT_LIMIT)))
            value, violation = told.to(tl.float64) * sign, tl.where(excess < 0, 0.0, excess.to(tl.float64))
        replaced = update_personal(
            value, violation, personal_score + row, personal_violation + row, outcomes + 2 * row, live, accept_ties
        )
        copy_rows(personal_bits + row * n_bits, x, replaced, n_bits, 1, 1, BITS)
        if HISTORY:
            words = history + ((swarm * history_rounds + round_) * particles + particle) * tl.cdiv(n_bits, 64)
            record_position(words, x, live, n_bits, 1, 64)

    if (todo & LEAD) != 0:
        at = tl.full([1, 1], 0, tl.int64) + swarm
        head = at >= 0
        leader, top, least = find_leader(outcomes + 2 * at * particles, head, particles, 128)
        crowned = update_best(
            top,
            least,
            best_score + at,
            best_violation + at,
            first_best_round + at,
            converged_since + at,
            curve + at * curve_rounds,
            curve_rounds,
            head,
            head,
            accept_ties,
            round_,
        )
        copied = tl.max(tl.where(crowned, n_bits, 0))
        copy_rows(
            best_bits + at * n_bits, position + (at * particles + leader) * n_bits, head, copied, 1, 1, ROWS * BITS
        )
        round_ += 1

    for lowest in range(first_row, tl.where(((todo & MOVE) != 0) & (round_ > 0), stop_row, 0), ROWS):
        particle = lowest + lane
        guide = guides_of(
            personal_bits,
            personal_score,
            personal_violation,
            best_bits,
            neighbours,
            swarm,
            particle,
            particle < stop_row,
            particles,
            n_bits,
            NEIGHBOURS,
        )
        at, w = (
            (swarm * particles + particle) * n_bits,
            tl.load(inertia + (round_ - inertia_start).to(tl.int64) * configs + config),
        )
        move(
            position + at,
            velocity + at,
            personal_bits + at,
            guide,
            particle < stop_row,
            particle * n_bits,
            first_bit,
            stop_bit,
            own,
            w,
            run_keys,
            round_,
            octaves,
            cells,
            TRANSFER,
            SLOPE,
            MUTATES,
            1,
            BITS,
        )

    for lowest in range(first_row, tl.where((todo & ADJUST) != 0, stop_row, 0), ROWS):
        particle = lowest + lane
        row, live = swarm * particles + particle, particle < stop_row
        x = position + row * n_bits
        if KICKS:
            guide = guides_of(
                personal_bits,
                personal_score,
                personal_violation,
                best_bits,
                neighbours,
                swarm,
                particle,
                live,
                particles,
                n_bits,
                NEIGHBOURS,
            )
            moved = particle < tl.where(round_ > 0, stop_row, 0)
            kick(
                x,
                personal_bits + row * n_bits,
                guide,
                moved,
                particle,
                particles,
                n_bits,
                scan_stride,
                own,
                run_keys,
                round_,
                1,
                BITS,
            )
        if LIMITS:
            limit_ones(x, live, particle * n_bits, n_bits, min_ones, max_ones, run_keys, round_, BITS)
        if REPAIRS:
            repair(x, live, slack + row * constraints, numbers, capacities, constraints, n_bits, 1, BITS)
        for copy in range(n_copies):
            copy_rows(
                copies + (configs.to(tl.int64) * runs * particles * copy + row) * n_bits, x, live, n_bits, 1, 1, BITS
            )
