"""The votes that the estimates leave uncertain, as they do wherever distances tie."""

from ...._support.jit.compiling import inline
from ....engines.cpu.simd import WIDTH, Lanes, mask_bits, multiply_add, trailing_zeros, where, zeros_for
from ....engines.cpu.simd_memory import load, store
from ....engines.cpu.structs import Struct
from ..validation import TIE
from .common import CLASS, NUMBER
from .selection import kth_smallest

_FAR = 1e300


@inline
def vote_exactly(model: Struct, uncertain: int, bound: Lanes, test: int, starts: int, size: int) -> None:
    """Predicts for the lanes that have a bit in `uncertain`. No neighbour's estimate is past the bound."""
    count = _shortlist(model, uncertain, bound, starts)
    _measure(model, bound, test, model.class_starts[starts], count, size)
    last = kth_smallest(model.exact, count, model.neighbors, _FAR, model.exact_spare)
    if model.output == NUMBER:
        store(model.scores, 0, WIDTH, _means(model, model.class_starts[starts], count, last))
    else:
        _count_votes(model, last)
    while uncertain:
        lane = trailing_zeros(uncertain)
        uncertain &= uncertain - 1
        if model.output == NUMBER:
            model.numbers[test + lane] = model.scores[lane]
        else:
            model.predicted[test + lane] = _outcome(model, lane, model.truth[test + lane] + 0)


@inline
def _shortlist(model: Struct, uncertain: int, bound: Lanes, starts: int) -> int:
    """List the training rows within the bound of any such lane, class by class. Returns how many they are."""
    first_train = model.class_starts[starts]
    count = 0
    for label in range(model.n_classes):
        stop = model.class_starts[starts + label + 1] - first_train
        for train in range(model.class_starts[starts + label] - first_train, stop):
            model.shortlist[count] = train  # and written over unless it belongs, which needs no branch
            count += (mask_bits(load(model.distances, train * WIDTH) <= bound) & uncertain) != 0
        model.shortlist_starts[label + 1] = count
    return count


@inline
def _measure(model: Struct, bound: Lanes, test: int, first_train: int, count: int, size: int) -> None:
    for place in range(size):
        values = load(model.exact_tested, model.chosen[place] * model.test_stride + test)
        store(model.exact_block, place * WIDTH, WIDTH, values)
    for listed in range(count):
        train = model.shortlist[listed]
        row = model.train_rows[first_train + train] * model.n_features
        distance = zeros_for(model.exact)
        for place in range(size):
            gap = load(model.exact_block, place * WIDTH) - model.features[row + model.chosen[place]]
            distance = multiply_add(gap, gap, distance)
        may_vote = load(model.distances, train * WIDTH) <= bound  # one of the test row's own fold may not
        store(model.exact, listed * WIDTH, WIDTH, where(may_vote, distance, _FAR))


@inline
def _means(model: Struct, first_train: int, count: int, last: Lanes) -> Lanes:
    nothing = zeros_for(model.exact)
    n_nearer = n_reached = sum_of_nearer = sum_of_reached = nothing
    for listed in range(count):
        distance = load(model.exact, listed * WIDTH)
        value = model.train_values[first_train + model.shortlist[listed]]
        is_nearer = distance < last * (1 - TIE)
        is_reached = distance <= last * (1 + TIE)
        n_nearer += where(is_nearer, 1.0, nothing)
        n_reached += where(is_reached, 1.0, nothing)
        sum_of_nearer += where(is_nearer, value, nothing)
        sum_of_reached += where(is_reached, value, nothing)
    n_tied = n_reached - n_nearer
    open_votes = (model.neighbors + 0.0) - n_nearer
    return (sum_of_nearer * n_tied + (sum_of_reached - sum_of_nearer) * open_votes) / (n_tied * (model.neighbors + 0.0))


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
def _outcome(model: Struct, lane: int, truth: int) -> int:
    open_votes = model.neighbors + 0.0
    n_tied = 0.0
    for at in range(lane, model.n_classes * WIDTH, WIDTH):
        open_votes -= model.nearer[at]
        n_tied += model.tied[at]

    # Votes are counted times n_tied, so that they are whole.
    if model.output != CLASS:
        right = model.nearer[truth * WIDTH + lane] * n_tied + model.tied[truth * WIDTH + lane] * open_votes
        return int(model.neighbors * n_tied - right) * model.wrong_vote // int(n_tied)
    winner = 0
    most = 0.0
    for label in range(model.n_classes):
        votes = model.nearer[label * WIDTH + lane] * n_tied + model.tied[label * WIDTH + lane] * open_votes
        winner = label if votes > most else winner
        most = votes if votes > most else most
    return winner
