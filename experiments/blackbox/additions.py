"""One swarm with all the additions, against itself with each taken out."""

from dataclasses import replace

import numpy as np

import vcbpso_torch as vc
from vcbpso_torch.solving.defaults import black_box_config, fitted

from ..common import markdown_table
from .suite import Task, further_tasks, report_tasks

BUDGETS, RUNS = (1_000, 5_000, 20_000), 10
CHANGES = {
    "no correction": {"corrected": False},
    "no correction, its best w (0.2)": {"corrected": False, "w": 0.2},  # both as controls.py finds
    "the best sigmoid (S1, w 1.0)": {"transfer": "S1", "corrected": False, "w": 1.0},
    "no `accept_ties`": {"accept_ties": False},
    "no `mutation`": {"mutation": 0},
    "no `swap`": {"swap": 0},
    "no `kick` (so no `swap`)": {"kick": False},
}


def leads(task: Task, budget: int) -> np.ndarray:
    """The sign of the full swarm's lead over each variant."""
    full = black_box_config(task.n_bits, budget)
    configs = [full, *(replace(full, **change) for change in CHANGES.values()), fitted(vc.Config(), budget)]
    means = vc.sweep(task.problem(), configs, RUNS, seed=0, device="cpu").best_value.mean(1).numpy().round(9)
    return np.sign(means[0] - means[1:])


def main() -> None:
    signs = np.array([[leads(task, budget) for budget in BUDGETS] for task in report_tasks() + further_tasks()]).T
    rows = [
        [name, *("-".join(str((each == sign).sum()) for sign in (1, 0, -1)) for each in row)]
        for name, row in zip([*CHANGES, "the paper's `Config()`"], signs, strict=True)
    ]
    print(markdown_table(["Evaluations", *(f"{budget:,}" for budget in BUDGETS)], rows))


if __name__ == "__main__":
    main()
