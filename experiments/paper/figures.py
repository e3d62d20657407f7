"""Figures 1 to 11."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import vcbpso_torch as vc
from vcbpso_torch import plots

from ..common import markdown_table

VT3_PAIR = [4, 5]  # VT3 and VCv3 among the eight algorithms
WALKS = {
    "spreading out": ["0000", "1110", "0011", "1101"],
    "nearly oscillating": ["0000", "1110", "0001", "1111"],
    "oscillating": ["0000", "1111", "0000", "1111"],
}


def save(path: Path, panels: Sequence[Callable[..., Axes]]) -> None:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(6.5 * columns, 4.2 * rows), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(rows, columns, place))
    figure.savefig(path, dpi=110)


def convergence(results: vc.Results, configs: Sequence[int] = range(8)) -> Callable[..., Axes]:
    return partial(plots.convergence, results, configs=list(configs))


def formulas(folder: Path) -> None:
    save(folder / "figure-01.png", [plots.transfers])
    save(folder / "figure-02.png", [plots.corrections])


def distances(folder: Path, results: vc.Results) -> None:
    """From the eight algorithms, each uncorrected one before its corrected one."""
    save(folder / "figure-10.png", [partial(plots.distances, results, configs=[k, k + 1]) for k in range(0, 8, 2)])

    def stage(ax: Axes, first: float, last: float, title: str) -> Axes:
        end = int(results.rounds[-1])
        plots.distances(results, ax, configs=VT3_PAIR).set(xlim=(first * end, last * end), title=title, yscale="symlog")
        ax.set_ylim(0, 110)
        return ax

    stages = {"Early rounds": (0, 0.2), "Late rounds": (0.6, 1)}
    save(folder / "figure-11.png", [partial(stage, first=a, last=b, title=title) for title, (a, b) in stages.items()])


def overview(folder: Path, results: vc.Results) -> None:
    """The README's picture, from the same eight algorithms."""
    save(folder / "correction.png", [convergence(results), partial(plots.distances, results, configs=VT3_PAIR)])


def worked_example() -> str:
    """Figures 3 and 4."""
    rows = []
    for name, walk in WALKS.items():
        jumps = vc.jump_distances(torch.tensor([[bit == "1" for bit in position] for position in walk]))
        sums = (f"{' + '.join(map(str, each.tolist()))} = {each.sum()}" for each in jumps)
        rows.append([name, " → ".join(walk), *sums])
    return markdown_table(["Particle", "Positions", "Dist", "Dist_eff"], rows)
