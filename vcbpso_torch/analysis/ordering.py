"""Putting a sweep's configs in order for a table or plot: by their results, or along a setting."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._support.checks import direction_sign, one_of
from ..config import SETTINGS, Config, speed_limit, transfer_names
from ..core import inertia
from .results import Results

AXES = (*SETTINGS, "w_first", "w_last")


def ranked(results: Results, indices: Iterable[int]) -> list[int]:
    """The most often feasible first, then the best on average."""
    means = results.best_value.nanmean(1).nan_to_num(0) * direction_sign(results.problem["direction"])
    keys = list(zip(results.feasible.sum(1).tolist(), means.tolist(), strict=True))
    return sorted(indices, key=keys.__getitem__, reverse=True)


def levels(configs: Sequence[Config], axis: str) -> tuple[list[str], list[int]]:
    """The names of a setting's distinct values in order, and each config's place among them."""
    one_of("setting", axis, AXES)
    values = transfer_names(configs) if axis == "transfer" else [_setting(config, axis) for config in configs]
    distinct = list(dict.fromkeys(values)) if axis == "w" else sorted(set(values))
    places = {value: place for place, value in enumerate(distinct)}
    names = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in distinct]
    return names, [places[value] for value in values]


def _setting(config: Config, axis: str) -> Any:
    if axis in ("w_first", "w_last"):
        round_ = 1 if axis == "w_first" else max(config.iterations, 2)
        return round(float(inertia.at_rounds(config.w, config.iterations, range(round_, round_ + 1))[0]), 10)
    if axis == "w":
        return inertia.text(config.w)
    return speed_limit(config) if axis == "clamp" else getattr(config, axis)
