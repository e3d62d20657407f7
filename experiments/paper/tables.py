"""Tables 2 to 7, the controls and the claims. Each function yields titled tables and saves its figures."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

import vcbpso_torch as vc

from ..common import markdown_table
from . import figures, published
from .study import LARGE_BUDGET, PAPER_BUDGET, TRANSFERS, Study, column, estimate, name_and_w, pairs

Tables = Iterator[tuple[str, str]]


def table_2(study: Study, folder: Path) -> Tables:
    configs = vc.preset("table2")
    ours = column(study.sweeps("UCI", 100, configs)).reshape(-1, 4, 8)
    rows = []
    for place, config in enumerate(configs[:8]):
        cells = (f"{estimate(ours[:, t, place])} ({published.TABLE_2[t, place]})" for t in range(4))
        rows.append(["yes" if config.corrected else "no", name_and_w(config)[1], *cells])
    yield "Table 2", markdown_table(["Corrected", "w", *TRANSFERS], rows).replace("(nan)", "(not convergent)")
    rows = []
    for count in sorted({min(3, study.instances), study.instances}):
        errors = np.abs(ours[:count].mean(axis=0) - published.TABLE_2)
        rows.append([count, f"{errors[:, 4:].mean():.2f}", f"{np.nanmean(errors[:, :4]):.2f}"])
    yield "Mean absolute difference from Table 2", markdown_table(["Instances", "Corrected", "Uncorrected"], rows)


def tables_3_and_4(study: Study, folder: Path) -> Tables:
    configs = pairs(published.BEST_W)
    sweeps = study.sweeps("UCI", 100, configs, track=["best", "dist", "dist_eff"])
    figures.save(folder / "figure-05.png", [figures.convergence(sweeps[0])])
    figures.distances(folder, sweeps[0])
    figures.overview(folder, sweeps[0])
    converged, first, value = (column(sweeps, name) for name in ("convergence_round", "first_best_round", "percent"))
    rows = [
        [
            *name_and_w(config),
            f"{estimate(converged[:, k], 0)} ({published.TABLE_3.flat[k]:.0f})",
            f"{estimate(first[:, k], 0)} ({published.TABLE_4.flat[k]:.0f})",
        ]
        for k, config in enumerate(configs)
    ]
    yield "Tables 3 and 4", markdown_table(["Algorithm", "w", "Convergence round", "First-discovery round"], rows)

    def saving(numbers: np.ndarray) -> str:
        return estimate(100 - 100 * numbers[:, 1::2].sum(1) / numbers[:, ::2].sum(1))

    rows = [
        ["Gain in points", published.GAINS[100], estimate((value[:, 1::2] - value[:, ::2]).mean(1), 2)],
        ["Fewer rounds to converge, %", 12.6, saving(converged)],
        ["Fewer rounds to first discovery, %", 27.8, saving(first)],
    ]
    yield "Claims at 100 items, with the paper's w", markdown_table(["Claim", "Paper", "Ours"], rows)
    yield "Other readings of useless jump volume", _pujv_readings(sweeps)


def _pujv_readings(sweeps: list[vc.Results]) -> str:
    dist, useful = (torch.cat([each.curves[name] for each in sweeps], 1) for name in ("dist", "dist_eff"))
    rounds, first_best = sweeps[0].rounds, torch.cat([each.first_best_round for each in sweeps], 1)
    readings = {
        "Equation 13, all rounds": dist - useful,
        "Up to first discovery": (dist - useful) * (rounds <= first_best[..., None]),
        "The second half only": (dist - useful) * (rounds > rounds[-1] / 2),
        "The first tenth only": (dist - useful) * (rounds <= rounds[-1] / 10),
        "Dist_eff itself": useful,
    }
    keys = [(c.transfer, c.corrected, name_and_w(c)[1]) for c in sweeps[0].configs]
    paper = np.array([published.TABLE_5[key][2] for key in keys])
    rows = [[name, *(f"{r:.2f}" for r in each.sum(2).mean(1).numpy() / paper)] for name, each in readings.items()]
    return markdown_table(["Ours ÷ Table 5", *(name_and_w(config)[0] for config in sweeps[0].configs)], rows)


def table_5(study: Study, folder: Path) -> Tables:
    configs = [vc.Config(*key) for key in published.TABLE_5]
    sweeps = study.sweeps("UCI", 100, configs, track=["best", "pujv"])
    panels = ([k for k, config in enumerate(configs) if config.transfer == transfer] for transfer in TRANSFERS)
    figures.save(folder / "figure-06.png", [figures.convergence(sweeps[0], panel) for panel in panels])
    converged, value, pujv = (column(sweeps, name) for name in ("convergence_round", "percent", "pujv"))
    rows = [
        [
            *name_and_w(config),
            f"{estimate(converged[:, k], 0)} ({paper[0]:.0f})",
            f"{estimate(value[:, k])} ({100 * paper[1] / published.OPTIMUM:.1f})",
            f"{estimate(pujv[:, k] / 1000, 0)} ({paper[2] / 1000:.0f})",
        ]
        for k, (config, paper) in enumerate(zip(configs, published.TABLE_5.values(), strict=True))
    ]
    yield "Table 5", markdown_table(["Algorithm", "w", "Convergence round", "% of optimum", "PUJV, thousands"], rows)


def table_6(study: Study, folder: Path) -> Tables:
    columns, panels = {}, []
    for kind in ("WCI", "SCI", "ISCI"):
        configs = study.best_configs(kind, 100)
        sweeps = study.sweeps(kind, 100, configs, track="best")
        panels.append(figures.convergence(sweeps[0]))
        value, paper = column(sweeps), [f" ({w})" for pair in published.TABLE_6.get(kind, []) for w in pair]
        notes = [name_and_w(config)[1] + note for config, note in zip(configs, paper or [""] * 8, strict=False)]
        columns[f"{kind}: w"] = [*notes, " ".join(name_and_w(configs[8])), ""]
        columns[f"{kind}: %"] = [*map(estimate, value.T), estimate((value[:, 1:8:2] - value[:, :8:2]).mean(1))]
    figures.save(folder / "figure-07.png", panels)
    names = [*(name_and_w(config)[0] for config in configs[:8]), "Best sigmoid", "Gain"]
    yield "Table 6", markdown_table(["Algorithm", *columns], zip(names, *columns.values(), strict=True))


def table_7(study: Study, folder: Path) -> Tables:
    controls = []
    for n_items, figure in ((100, None), (500, "figure-08.png"), (1000, "figure-09.png")):
        columns, panels = {}, []
        for budget in (PAPER_BUDGET, LARGE_BUDGET) if figure else (PAPER_BUDGET,):
            best = study.best_configs("UCI", n_items, budget)
            unfixed = [replace(config, corrected=False, clamp=math.inf) for config in best[1:8:2]]
            sweeps = study.sweeps("UCI", n_items, best + unfixed, track="best", every=10)
            value, size = column(sweeps), f"{budget[0]} × {budget[1]:,}"
            columns[f"{size}: w"] = [name_and_w(config)[1] for config in best[:8]]
            columns[f"{size}: %"] = [estimate(each, 2) for each in value.T[:8]]
            panels.append(figures.convergence(sweeps[0]))
            controls.append([n_items, size, *_controls(value, best[8], n_items)])
        if figure:
            figures.save(folder / figure, panels)
            columns["Paper: w"] = [w for pair in published.TABLE_7_W[n_items] for w in pair]
            columns["Paper: %"] = published.TABLE_7[n_items].flatten().tolist()
            names = [name_and_w(config)[0] for config in best[:8]]
            yield (
                f"Table 7, {n_items} items",
                markdown_table(["", *columns], zip(names, *columns.values(), strict=True)),
            )
    header = ["Items", "Budget", "Gain", "Spread, uncorrected", "Spread, corrected", "Corrected", "Best sigmoid"]
    yield "Gains and controls", markdown_table([*header, "Correction off: VT1 / VT2 / VT3 / VT4"], controls)


def _controls(value: np.ndarray, sigmoid: vc.Config, n_items: int) -> list[str]:
    plain, corrected = value[:, :8:2], value[:, 1:8:2]
    return [
        f"{estimate((corrected - plain).mean(1), 2)} ({published.GAINS[n_items]})",
        *(estimate(np.ptp(each, axis=1)) for each in (plain, corrected)),
        estimate(corrected.mean(1)),
        f"{estimate(value[:, 8])}, {' '.join(name_and_w(sigmoid))}",
        " / ".join(map(estimate, value[:, 9:].T)),
    ]
