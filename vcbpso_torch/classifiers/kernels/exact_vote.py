"""The votes that float32 leaves in doubt, as it does wherever distances tie."""

from ..._support.compiling import inline
from ...engines.cpu.lanes import WIDTH, Lanes, mask_bits, trailing_zeros
from ...engines.cpu.memory import load
from ...engines.cpu.records import Record
from ..validation import TIE

_FAR = 1e300


@inline
def settle_doubts(
    model: Record, doubts: int, bound: Lanes, first_trial: int, first_voter: int, n_voters: int, size: int
) -> None:
    """Writes the errors of the lanes that have a bit in `doubts`. No neighbour's estimate is past the bound."""
    # These lists are written without a branch: each entry is put down, and kept only if it belongs.
    n_shortlisted = 0
    for voter in range(n_voters):
        lanes = mask_bits(load(model.distances, voter * WIDTH) <= bound) & doubts
        model.shortlist[n_shortlisted] = first_voter + voter
        model.shortlisted_lanes[n_shortlisted] = lanes
        n_shortlisted += lanes != 0

    while doubts:
        lane = trailing_zeros(doubts)
        doubts &= doubts - 1
        n_candidates = 0
        for place in range(n_shortlisted):
            model.candidates[n_candidates] = model.shortlist[place]
            n_candidates += (model.shortlisted_lanes[place] >> lane) & 1
        trial = first_trial + lane
        _measure(model, model.trial_rows[trial], n_candidates, size)
        model.errors[trial] = _error(model, model.truth[trial], n_candidates, _kth_smallest(model, n_candidates))


@inline
def _measure(model: Record, row: int, n_candidates: int, size: int) -> None:
    for place in range(size):
        model.point[place] = model.features[row * model.n_features + model.chosen[place]]
    for candidate in range(n_candidates):
        start = model.voters[model.candidates[candidate]] * model.n_features
        distance = 0.0
        for place in range(size):
            gap = model.point[place] - model.features[start + model.chosen[place]]
            distance += gap * gap
        model.exact[candidate] = distance


@inline
def _kth_smallest(model: Record, n_candidates: int) -> float:
    nearest = model.nearest
    last = model.neighbors - 1
    for place in range(last + 1):
        nearest[place] = _FAR
    for candidate in range(n_candidates):
        sinking = model.exact[candidate]
        if sinking < nearest[last]:
            for place in range(last + 1):
                held = nearest[place]
                nearest[place] = sinking if sinking < held else held
                sinking = sinking if sinking > held else held
    return nearest[last]


@inline
def _error(model: Record, truth: int, n_candidates: int, last: float) -> int:
    for label in range(model.n_classes):
        model.nearer[label] = 0
        model.tied[label] = 0
    open_seats = model.neighbors
    n_tied = 0
    for candidate in range(n_candidates):
        label = model.classes[model.voters[model.candidates[candidate]]]
        is_nearer = model.exact[candidate] < last * (1 - TIE)
        is_tied = (model.exact[candidate] <= last * (1 + TIE)) ^ is_nearer
        model.nearer[label] += is_nearer
        model.tied[label] += is_tied
        open_seats -= is_nearer
        n_tied += is_tied

    # Votes are counted times n_tied, so that they are whole.
    if model.is_soft:
        right = model.nearer[truth] * n_tied + model.tied[truth] * open_seats
        return (model.neighbors * n_tied - right) * model.wrong_vote // n_tied
    winner = 0
    most = 0
    for label in range(model.n_classes):
        votes = model.nearer[label] * n_tied + model.tied[label] * open_seats
        winner = label if votes > most else winner
        most = max(votes, most)
    return 0 if winner == truth else 1
