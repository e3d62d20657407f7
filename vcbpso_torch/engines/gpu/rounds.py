"""Many rounds of a knapsack in one launch, with a thread for each particle."""

import triton.language as tl

from ...core import state
from .bests import find_guide, find_leader, record_position, update_best, update_personal
from .compiler import kernel
from .knapsack_steps import repair, score
from .memory import copy_rows
from .move import kick, move

ACCEPT_TIES, SETTING_COLUMNS = tl.constexpr(state.ACCEPT_TIES), tl.constexpr(state.SETTING_COLUMNS)


@kernel
def rounds(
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
    bit_columns: tl.tensor,
    velocity_columns: tl.tensor,
    configs: tl.tensor,
    runs: tl.tensor,
    particles: tl.tensor,
    n_bits: tl.tensor,
    scan_stride: tl.tensor,
    curve_rounds: tl.tensor,
    history_rounds: tl.tensor,
    constraints: tl.tensor,
    inertia_start: tl.tensor,
    first_round: tl.tensor,
    stop_round: tl.tensor,
    TRANSFER: tl.constexpr,
    SLOPE: tl.constexpr,
    NEIGHBOURS: tl.constexpr,
    MUTATES: tl.constexpr,
    KICKS: tl.constexpr,
    HISTORY: tl.constexpr,
    REPAIRS: tl.constexpr,
    SEVERAL: tl.constexpr,
    ROWS: tl.constexpr,
    BITS: tl.constexpr,
    GATHER: tl.constexpr,
) -> None:
    """A program owns as many whole swarms as fit its ROWS.

    It plays on a copy that lies [bit, particle], so that neighbouring threads touch neighbouring addresses. There each
    particle has the swarm's best too. Where addresses are not neighbours, the tile is GATHER bits wide: Triton would
    spread a wider one's bits over threads.
    """
    program, lane = tl.program_id(0).to(tl.int64), tl.arange(0, ROWS)[:, None]
    team, particle = ROWS // particles, lane % particles
    swarm = program * team + lane // particles
    live = (lane < team * particles) & (swarm < configs.to(tl.int64) * runs)
    swarm = tl.where(live, swarm, 0)
    row, config, heads = swarm * particles + particle, swarm // runs, live & (particle == 0)
    own, run_keys = settings + config * SETTING_COLUMNS, keys + 2 * (swarm % runs)
    accept_ties = tl.load(own + ACCEPT_TIES) > 0

    size = tl.cdiv(n_bits, BITS) * BITS * ROWS
    x, v = bit_columns + 4 * program * size + lane, velocity_columns + program * size + lane
    p, best = x + size, x + 2 * size
    g = x + 3 * size if NEIGHBOURS else best
    copy_rows(x, position + row * n_bits, live, n_bits, ROWS, 1, GATHER)
    copy_rows(v, velocity + row * n_bits, live, n_bits, ROWS, 1, GATHER)
    copy_rows(p, personal_bits + row * n_bits, live, n_bits, ROWS, 1, GATHER)
    copy_rows(best, best_bits + swarm * n_bits, live, n_bits, ROWS, 1, GATHER)

    for turn in range(stop_round - first_round):
        round_ = first_round + turn
        if round_ > 0:
            if NEIGHBOURS:
                guide = find_guide(
                    personal_score + swarm * particles,
                    personal_violation + swarm * particles,
                    neighbours,
                    particle,
                    live,
                    NEIGHBOURS,
                )
                copy_rows(g, p + (guide - particle), live, n_bits, ROWS, ROWS, GATHER)
            w = tl.load(inertia + (round_ - inertia_start).to(tl.int64) * configs + config)
            move(
                x,
                v,
                p,
                g,
                live,
                particle * n_bits,
                0,
                n_bits,
                own,
                w,
                run_keys,
                round_,
                octaves,
                cells,
                TRANSFER,
                SLOPE,
                MUTATES,
                ROWS,
                BITS,
            )
            if KICKS:
                kick(x, p, g, live, particle, particles, n_bits, scan_stride, own, run_keys, round_, ROWS, BITS)
        if REPAIRS:
            repair(x, live, slack + row * constraints, numbers, capacities, constraints, n_bits, ROWS, BITS)
        profit, excess = score(x, live, numbers, capacities, scales, constraints, n_bits, SEVERAL, ROWS, BITS)
        replaced = update_personal(
            profit, excess, personal_score + row, personal_violation + row, outcomes + 2 * row, live, accept_ties
        )
        copy_rows(p, x, replaced, n_bits, ROWS, ROWS, BITS)
        leader, top, least = find_leader(outcomes + 2 * swarm * particles, live, particles, GATHER)
        replaced = update_best(
            top,
            least,
            best_score + swarm,
            best_violation + swarm,
            first_best_round + swarm,
            converged_since + swarm,
            curve + swarm * curve_rounds,
            curve_rounds,
            live,
            heads,
            accept_ties,
            round_,
        )
        copy_rows(best, x + tl.where(live, leader - particle, 0), replaced, n_bits, ROWS, ROWS, GATHER)
        if HISTORY:
            words = history + ((swarm * history_rounds + round_) * particles + particle) * tl.cdiv(n_bits, 64)
            record_position(words, x, live, n_bits, ROWS, BITS)

    copy_rows(position + row * n_bits, x, live, n_bits, 1, ROWS, GATHER)
    copy_rows(velocity + row * n_bits, v, live, n_bits, 1, ROWS, GATHER)
    copy_rows(personal_bits + row * n_bits, p, live, n_bits, 1, ROWS, GATHER)
    copy_rows(best_bits + swarm * n_bits, best, heads, n_bits, 1, ROWS, GATHER)
