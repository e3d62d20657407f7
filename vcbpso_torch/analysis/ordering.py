"""Putting a sweep's configs in order for a table or plot: by their results, or along a setting."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .._support.checks import direction_sign, one_of
from ..core import inertia
from ..core.config import SETTINGS, Config, transfer_names, velocity_limit
from .results import Results

AXES = (*SETTINGS, "w_first", "w_last")


class Levels(NamedTuple):
    names: list[str]  # of a setting's distinct values, in order
    places: list[int]  # each config's among them


def ranked(results: Results, indices: Iterable[int]) -> list[int]:
    """The most often feasible first, then the best on average."""
    means = results.best_value.nanmean(1).nan_to_num(0) * direction_sign(results.problem["direction"])
    keys = list(zip(results.feasible.sum(1).tolist(), means.tolist(), strict=True))
    return sorted(indices, key=keys.__getitem__, reverse=True)


def levels(configs: Sequence[Config], axis: str) -> Levels:
    one_of("setting", axis, AXES)
    values = transfer_names(configs) if axis == "transfer" else [_setting(config, axis) for config in configs]
    distinct = list(dict.fromkeys(values)) if axis == "w" else sorted(set(values))
    places = {value: place for place, value in enumerate(distinct)}
    names = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in distinct]
    return Levels(names, [places[value] for value in values])


def _setting(config: Config, axis: str) -> Any:
    if axis in ("w_first", "w_last"):
        round_ = 1 if axis == "w_first" else max(config.iterations, 2)
        (w,) = inertia.at_rounds(config.w, config.iterations, range(round_, round_ + 1))
        return round(float(w), 10)  # so that schedules with the same end share a level
    if axis == "w":
        return inertia.text(config.w)
    return velocity_limit(config) if axis == "clamp" else getattr(config, axis)
