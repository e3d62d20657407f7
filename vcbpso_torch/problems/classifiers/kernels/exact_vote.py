"""The votes that the estimates leave in doubt, as they do wherever distances tie."""

from ...._support.jit.compiling import inline
from ....engines.cpu.simd import WIDTH, Lanes, mask_bits, multiply_add, trailing_zeros, where, zeros_for
from ....engines.cpu.simd_memory import load, store
from ....engines.cpu.structs import Struct
from ..validation import TIE
from .selection import kth_smallest

_FAR = 1e300


@inline
def settle_doubts(model: Struct, doubts: int, bound: Lanes, trial: int, starts: int, size: int) -> None:
    """Writes the errors of the lanes that have a bit in `doubts`. No neighbour's estimate is past the bound."""
    count = _shortlist(model, doubts, bound, starts)
    _measure(model, bound, trial, model.class_starts[starts], count, size)
    _count_votes(model, kth_smallest(model.exact, count, model.neighbors, _FAR, model.exact_spare))
    while doubts:
        lane = trailing_zeros(doubts)
        doubts &= doubts - 1
        model.errors[trial + lane] = _error(model, lane, model.truth[trial + lane] + 0)


@inline
def _shortlist(model: Struct, doubts: int, bound: Lanes, starts: int) -> int:
    """List the voters within the bound of any such lane, class by class. Returns how many they are."""
    first_voter = model.class_starts[starts]
    count = 0
    for label in range(model.n_classes):
        stop = model.class_starts[starts + label + 1] - first_voter
        for voter in range(model.class_starts[starts + label] - first_voter, stop):
            model.shortlist[count] = voter  # and written over unless it belongs, which needs no branch
            count += (mask_bits(load(model.distances, voter * WIDTH) <= bound) & doubts) != 0
        model.shortlist_starts[label + 1] = count
    return count


@inline
def _measure(model: Struct, bound: Lanes, trial: int, first_voter: int, count: int, size: int) -> None:
    for place in range(size):
        values = load(model.exact_tested, model.chosen[place] * model.trial_stride + trial)
        store(model.exact_block, place * WIDTH, WIDTH, values)
    for listed in range(count):
        voter = model.shortlist[listed]
        row = model.voters[first_voter + voter] * model.n_features
        distance = zeros_for(model.exact)
        for place in range(size):
            gap = load(model.exact_block, place * WIDTH) - model.features[row + model.chosen[place]]
            distance = multiply_add(gap, gap, distance)
        may_vote = load(model.distances, voter * WIDTH) <= bound  # one of the trial's own fold may not
        store(model.exact, listed * WIDTH, WIDTH, where(may_vote, distance, _FAR))


@inline
def _count_votes(model: Struct, last: Lanes) -> None:
    nearest_tie = last * (1 - TIE)
    farthest_tie = last * (1 + TIE)
    for label in range(model.n_classes):
        nearer = zeros_for(model.exact)
        reached = nearer
        for listed in range(model.shortlist_starts[label], model.shortlist_starts[label + 1]):
            distance = load(model.exact, listed * WIDTH)
            nearer += where(distance < nearest_tie, 1.0, zeros_for(model.exact))
            reached += where(distance <= farthest_tie, 1.0, zeros_for(model.exact))
        store(model.nearer, label * WIDTH, WIDTH, nearer)
        store(model.tied, label * WIDTH, WIDTH, reached - nearer)


@inline
def _error(model: Struct, lane: int, truth: int) -> int:
    open_seats = model.neighbors + 0.0
    n_tied = 0.0
    for at in range(lane, model.n_classes * WIDTH, WIDTH):
        open_seats -= model.nearer[at]
        n_tied += model.tied[at]

    # Votes are counted times n_tied, so that they are whole.
    if model.is_soft:
        right = model.nearer[truth * WIDTH + lane] * n_tied + model.tied[truth * WIDTH + lane] * open_seats
        return int(model.neighbors * n_tied - right) * model.wrong_vote // int(n_tied)
    winner = 0
    most = 0.0
    for label in range(model.n_classes):
        votes = model.nearer[label * WIDTH + lane] * n_tied + model.tied[label * WIDTH + lane] * open_seats
        winner = label if votes > most else winner
        most = votes if votes > most else most
    return 0 if winner == truth else 1
