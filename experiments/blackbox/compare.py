"""The default settings beside other optimisers, and with each of their parts taken out."""

import argparse
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

import vcbpso_torch as vc
from vcbpso_torch.solving.defaults import black_box_config, fitted

from ..common import markdown_table
from .suite import BUDGETS, PEERS, SEEDS, Task, peer_values, report_tasks, tuning_tasks

ABLATIONS = {
    "defaults": {},
    "no correction": {"corrected": False},
    "no correction, its best w (0.2)": {"corrected": False, "w": 0.2},  # both as controls.py finds
    "the best sigmoid (S1, w 1.0)": {"transfer": "S1", "corrected": False, "w": 1.0},
    "no `accept_ties`": {"accept_ties": False},
    "no `mutation`": {"mutation": 0},
    "no `swap`": {"swap": 0},
    "no `kick` (so no `swap`)": {"kick": False},
}
VARIANTS = [*ABLATIONS, "the paper's `Config()`"]


def mean_values(task: Task, budget: int) -> np.ndarray:
    """Over the seeds, for each variant and then each peer."""
    default = black_box_config(task.n_bits, budget)
    configs = [*(replace(default, **change) for change in ABLATIONS.values()), fitted(vc.Config(), budget)]
    ours = vc.sweep(task.problem(), configs, SEEDS, seed=0, device="cpu").best_value.mean(1).tolist()
    return np.round([*ours, *(values[BUDGETS.index(budget)].mean() for values in peer_values(task).values())], 9)


def ranks_beside_peers(means: np.ndarray, variant: int) -> np.ndarray:
    """[tasks, budgets, 4]: this variant's rank, then each peer's."""
    return rankdata(-means[..., [variant, *range(len(VARIANTS), means.shape[-1])]], axis=-1)


def record(ours: np.ndarray, other: np.ndarray) -> str:
    return f"{(ours > other).sum()}-{(ours == other).sum()}-{(ours < other).sum()}"


def cell(task: Task, means: np.ndarray) -> str:
    shown = means[[0, *range(len(VARIANTS), len(means))]]
    if task.best_known:
        texts = [f"{100 * value / task.best_known:.1f}" if value > 0 else "<0" for value in shown]
    else:
        texts = [f"{value:.4g}" for value in shown]
    return " / ".join(f"**{text}**" if value == shown.max() else text for text, value in zip(texts, shown, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the tuning problems, not the held-out ones")
    tasks = tuning_tasks() if parser.parse_args().tuning else report_tasks()
    means = np.array([[mean_values(task, budget) for budget in BUDGETS] for task in tasks])
    header, ours = [f"{budget:,}" for budget in BUDGETS], means[..., 0].T

    print(f"Mean rank over {len(tasks)} problems (our wins-ties-losses against the peer)\n")
    ranks = ranks_beside_peers(means, 0).mean(axis=0).T
    rows = [["vcbpso_torch", *(f"{rank:.2f}" for rank in ranks[0])]]
    for place, name in enumerate(PEERS):
        cells = zip(ranks[1 + place], ours, means[..., len(VARIANTS) + place].T, strict=True)
        rows.append([name, *(f"{rank:.2f} ({record(own, other)})" for rank, own, other in cells)])
    print(markdown_table(["Evaluations", *header], rows))

    print("Each variant's mean rank beside the peers (the defaults' wins-ties-losses against it)\n")
    rows = []
    for variant, name in enumerate(VARIANTS):
        cells = zip(ranks_beside_peers(means, variant)[..., 0].mean(axis=0), ours, means[..., variant].T, strict=True)
        rows.append([name, *(f"{rank:.2f}" + f" ({record(a, b)})" * (variant > 0) for rank, a, b in cells)])
    print(markdown_table(["Evaluations", *header], rows))

    print(f"Means of {SEEDS} seeds: ours / {' / '.join(PEERS)}\n")
    rows = [[task.name, *(cell(task, each) for each in row)] for task, row in zip(tasks, means, strict=True)]
    print(markdown_table(["Problem", *header], rows))


if __name__ == "__main__":
    main()
