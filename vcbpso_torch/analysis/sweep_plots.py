"""Plots of a sweep's results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import one_of, whole
from .._support.drawing import COLOURS, axes_for, finish, plain
from ..config import SETTINGS, Config, labels
from . import statistics
from .ordering import levels, ranked
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_GREY_LINES = 200
_MAX_BOXES = 40
_MAX_TICKS = 16
_COUNTS_ALL_RUNS = ("runs", "feasible", "success_rate")


def convergence(
    results: Results, ax: "Axes | None" = None, *, configs: Sequence[int] | None = None, confidence: float = 0.95
) -> "Axes":
    """The mean best value so far, with a confidence band. A line starts once all its runs are feasible.

    Of more than eight configs, the best of each algorithm and then the next best are named, and the rest are grey.
    """
    ax, chosen = axes_for(ax), _chosen(results, configs)
    scale, unit = _scale(results)
    drawn = [index for index in chosen if not np.isnan(_curve(results, "best", index)).any(axis=0).all()]
    if missing := len(chosen) - len(chosen := drawn):
        note = f"Not drawn: {missing:,} of {missing + len(drawn):,} configs, whose runs were never all feasible"
        ax.text(0.99, 1.0, note, transform=ax.transAxes, ha="right", va="top", size="small", color="0.3")
    named, rounds = _leaders(results, chosen), results.rounds.numpy()
    others = [index for index in chosen if index not in named]
    for index in others[:: -(-len(others) // _MAX_GREY_LINES) or 1]:
        label = f"{len(others):,} others" if index == others[0] else None
        ax.plot(rounds, _curve(results, "best", index).mean(axis=0) * scale, color="0.8", lw=0.6, zorder=1, label=label)
    shown = [results.configs[index] for index in named]
    names, shared = _short_labels([_labels(results)[index] for index in named])
    for index, label, style in zip(named, names, _styles(shown), strict=True):
        runs = _curve(results, "best", index) * scale
        mean, margin = runs.mean(axis=0), statistics.interval(runs.T, confidence)[2]
        ax.plot(rounds, mean, label=label, **style)
        ax.fill_between(rounds, mean - margin, mean + margin, color=style["color"], alpha=0.15, lw=0)
    return finish(ax, "Round", f"Best {unit}", results.problem["name"], shared)


def distances(results: Results, ax: "Axes | None" = None, *, configs: Sequence[int] | None = None) -> "Axes":
    """Mean Dist (dashed) and Dist_eff (solid) of a particle, with the useless jumps between them shaded.

    Of more than four configs, the best corrected and the best uncorrected one are drawn.
    """
    ax, chosen = axes_for(ax), _chosen(results, configs)
    if configs is None and len(chosen) > 4:
        best = {results.configs[index].corrected: index for index in reversed(ranked(results, chosen))}
        chosen = sorted(best.values())
    rounds = results.rounds.numpy()[1:]
    for place, index in enumerate(chosen):
        config, colour = results.configs[index], COLOURS[place % len(COLOURS)]
        dist, useful = (
            _curve(results, name, index).mean(axis=0)[1:] / config.particles for name in ("dist", "dist_eff")
        )
        ax.plot(rounds, dist, color=colour, ls="--", lw=1, label=f"Dist, {_labels(results)[index]}")
        ax.plot(rounds, useful, color=colour, label=f"Dist_eff, {_labels(results)[index]}")
        ax.fill_between(rounds, useful, dist, color=colour, alpha=0.2, lw=0)
    return finish(ax, "Round", "Bits per particle (shaded: useless)", results.problem["name"])


def heatmap(results: Results, x: str, y: str, ax: "Axes | None" = None, *, value: str | None = None) -> "Axes":
    """A column of `summary` over two settings, which may also be "w_first" and "w_last".

    By default the column is "percent" if the optimum is known, else "mean". Configs in the same cell are averaged.
    A cell with infeasible runs is left grey, with its feasible share, since its value is of the other runs alone.
    """
    summary = results.summary()
    value = value or ("percent" if "percent" in summary else "mean")
    one_of("summary column", value, [name for name in summary if name not in ("label", *SETTINGS)])
    (columns, across), (rows, up) = (levels(results.configs, name) for name in (x, y))
    sums, shares, counts = np.zeros((3, len(rows), len(columns)))
    for target, numbers in (
        (sums, summary[value].to_numpy(float)),
        (shares, summary["feasible"].to_numpy()),
        (counts, 1),
    ):
        np.add.at(target, (up, across), numbers)
    means, shares = (each / np.where(counts > 0, counts, np.nan) for each in (sums, shares))
    flawed = (shares < 1) & (value not in _COUNTS_ALL_RUNS)
    table = np.where(flawed, np.nan, means)

    ax = axes_for(ax)
    image = ax.imshow(table, origin="lower", aspect="auto", cmap="viridis", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="% of optimum" if value == "percent" else value.replace("_", " "))
    ax.imshow(
        np.where(flawed, 0.2, np.nan),
        origin="lower",
        aspect="auto",
        cmap="Greys",
        vmin=0,
        vmax=1,
        interpolation="nearest",
    )
    for axis, names in ((ax.xaxis, columns), (ax.yaxis, rows)):
        step = -(-len(names) // _MAX_TICKS)
        axis.set_ticks(range(0, len(names), step), list(map(plain, names[::step])))
    if sum(map(len, columns)) > 40:
        ax.tick_params(axis="x", labelrotation=60)
    if len(columns) <= 10 and len(rows) <= _MAX_TICKS:
        for row, column in np.argwhere(np.isfinite(table)):
            colour = "black" if np.asarray(image.norm(table[row, column])) > 0.55 else "white"
            ax.text(column, row, f"{table[row, column]:.4g}", ha="center", va="center", color=colour, size="small")
        for row, column in np.argwhere(flawed):
            ax.text(column, row, f"{shares[row, column]:.0%}\nfeasible", ha="center", va="center", size="small")
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(results.problem["name"] + " (grey: some runs were infeasible)" * bool(flawed.any()), parse_math=False)
    return ax


def distributions(results: Results, ax: "Axes | None" = None, *, configs: Sequence[int] | None = None) -> "Axes":
    """A box of the final values of each config's feasible runs; of the best 40, if there are more configs."""
    everything = _chosen(results, configs)
    chosen = sorted(ranked(results, everything)[:_MAX_BOXES])
    ax, (scale, unit) = axes_for(ax, height=max(2.5, 1.2 + 0.22 * len(chosen))), _scale(results)
    values = [results.best_value[index][results.feasible[index]].numpy() * scale for index in chosen]
    lost = (results.finished & ~results.feasible).sum(1).tolist()
    every = _labels(results)
    names = [every[index] + (f" ({lost[index]} infeasible)" if lost[index] else "") for index in chosen]
    looks: dict[str, Any] = {"medianprops": {"color": "black"}, "flierprops": {"markersize": 3}, "widths": 0.6}
    boxes = ax.boxplot(values, orientation="horizontal", patch_artist=True, tick_labels=names, **looks)["boxes"]
    for index, box in zip(chosen, boxes, strict=True):
        box.set_facecolor(COLOURS[5] if results.configs[index].corrected else COLOURS[4])
    ax.invert_yaxis()
    ax.tick_params(axis="y", labelsize="small")
    cut = f": the best {len(chosen)} of {len(everything):,}" if len(chosen) < len(everything) else ""
    return finish(ax, f"Final {unit}", "", results.problem["name"] + cut)


def _chosen(results: Results, configs: Sequence[int] | None) -> list[int]:
    if configs is None:
        return results.finished.any(1).nonzero().flatten().tolist()
    return [whole("a config's index", index, 0, len(results.configs) - 1) for index in configs]


def _curve(results: Results, name: str, index: int) -> np.ndarray:
    """[runs, rounds] of the finished runs."""
    if name not in results.curves:
        raise ValueError(f"this plot needs the curve {name!r}; add it to the sweep's track")
    runs = results.curves[name][index]
    return (runs if len(runs) == 1 else runs[results.finished[index]]).numpy()


def _scale(results: Results) -> tuple[float, str]:
    return (100 / results.optimum, "value (% of optimum)") if results.optimum else (1.0, "value")


def _algorithm(config: Config) -> tuple[Any, bool | None]:
    return config.transfer, config.corrected


def _leaders(results: Results, chosen: list[int]) -> list[int]:
    order = ranked(results, chosen)
    best_of_each = {_algorithm(results.configs[index]): index for index in reversed(order)}.values()
    return sorted(sorted(order, key=lambda index: index not in best_of_each)[: len(COLOURS)])


def _labels(results: Results) -> list[str]:
    return list(map(plain, labels(results.configs)))


def _short_labels(names: list[str]) -> tuple[list[str], str]:
    """The labels without the further settings that all share, and those settings."""
    words = [name.split(" ") for name in names]
    shared = (
        [word for word in words[0][2:] if not word.startswith("w=") and all(word in each for each in words)]
        if len(words) > 1
        else []
    )
    return [" ".join(word for word in each if word not in shared) for each in words], " ".join(shared)


def _styles(configs: list[Config]) -> list[dict[str, Any]]:
    """A colour for each transfer where that tells the lines apart, else for each line. Uncorrected is dashed."""
    by_transfer = len(set(map(_algorithm, configs))) == len(configs) > 2
    transfers = list(dict.fromkeys(config.transfer for config in configs))
    colours = [transfers.index(config.transfer) if by_transfer else place for place, config in enumerate(configs)]
    return [
        {"color": COLOURS[colour], "ls": "-" if config.corrected else "--"}
        for colour, config in zip(colours, configs, strict=True)
    ]
