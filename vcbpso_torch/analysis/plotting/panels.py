"""A plot of results, drawn for each instance of a study."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..results import Results
from ..study import Study

MOST_PANELS = 60
_WIDTH = 6.0  # inches
_MOST_ROWS = 4  # of two panels, before there are three to a row


def panels(study: Study, axes: Any, draw: Callable[..., Any], height: float = 4.0) -> np.ndarray:
    """`draw` takes results and `ax`. Returns the axes, one for each instance."""
    flat = _new_axes(len(study), height) if axes is None else np.ravel(np.array(axes, dtype=object))
    if len(flat) < len(study):
        raise ValueError(
            f"a study of {len(study)} instances needs as many axes, got {len(flat)}; to draw one, pass study[name]"
        )
    for results, ax in zip(study.values(), flat, strict=False):
        _draw_or_say_why(results, ax, draw)
    return flat[: len(study)]


def _draw_or_say_why(results: Results, ax: Any, draw: Callable[..., Any]) -> None:
    if results.finished.any():
        draw(results, ax=ax)
    else:
        ax.set_title(f"{results.name}: no run finished", parse_math=False)


def _new_axes(count: int, height: float) -> np.ndarray:
    import matplotlib.pyplot as plt

    if count > MOST_PANELS:
        raise ValueError(
            f"{count:,} instances are more than the {MOST_PANELS} panels of a figure; "
            "pass study[name], or vc.Study({name: study[name] for name in some})"
        )
    columns = min(count, 2 if count <= 2 * _MOST_ROWS else 3)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(_WIDTH * columns, height * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)], dtype=object)
