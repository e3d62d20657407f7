"""`maximize` beside other optimisers and beside its own parts, on disguised problems that it was not tuned on."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

import vcbpso_torch as vc
from vcbpso_torch.solving import defaults, screening

from ..common import OUT, markdown_table
from .suite import BUDGETS, PEERS, SEEDS, Task, peer_values, report_tasks, tuning_tasks

OURS = "`maximize`"
SCREENED_SEEDS = 3


def random_flips(task: Task, budget: int, seed: int) -> float:
    """The same surrogate, choosing among random flips of the best at the same rates."""
    random = np.random.default_rng(seed)

    def moves(self: screening.Mover, number: int, particle: screening.Particle, guide: np.ndarray) -> tuple:
        rates = np.repeat(defaults.MUTATIONS, 64)[:, None] / len(guide)
        drawn = guide ^ (random.random((len(rates), len(guide))) < rates)
        return drawn, np.zeros(drawn.shape, dtype=np.float32)

    with patch.object(screening.Mover, "moves", moves):
        return vc.maximize(task.problem(), None, budget, seed, surrogate=True).value


def one_swarm(**changes: object) -> Callable[[Task, int, int], float]:
    def run(task: Task, budget: int, seed: int) -> float:
        config = replace(defaults.black_box_config(task.n_bits, budget), **changes)
        return vc.maximize(task.problem(), None, budget, seed, config=config).value

    return run


VARIANTS = {
    OURS: lambda task, budget, seed: vc.maximize(task.problem(), None, budget, seed).value,
    "the surrogate with random flips": random_flips,
    "one swarm, no surrogate or restarts": one_swarm(),
    "one swarm, uncorrected at its best w (0.2)": one_swarm(corrected=False, w=0.2),  # as controls.py finds
}


def measure(task: Task, peers: list[str]) -> pd.DataFrame:
    """Means over the seeds, on a scale from 0 for random bits to 100 for the best known or seen."""
    rows = []
    for name in peers:
        for seed in range(PEERS[name].seeds if task.n_bits <= PEERS[name].max_bits else 0):
            rows += [(name, *each) for each in zip(BUDGETS, peer_values(task, name, seed), strict=False)]
    for budget in BUDGETS:
        is_screened = budget <= defaults.screening_limit(task.n_bits)
        for name, run in VARIANTS.items():
            seeds = range(SCREENED_SEEDS if is_screened else 0 if run is random_flips else SEEDS)
            rows += [(name, budget, run(task.disguised(seed), budget, seed)) for seed in seeds]
    table = pd.DataFrame(rows, columns=["method", "budget", "value"]).assign(problem=task.name)
    zero = task.objective(np.random.default_rng(0).random((500, task.n_bits)) < 0.5).mean()
    table["value"] = 100 * (table["value"] - zero) / (max(task.best_known or -np.inf, table["value"].max()) - zero)
    return table.groupby(["problem", "budget", "method"], sort=False)["value"].mean().round(9).reset_index()


def show(title: str, cells: pd.DataFrame) -> None:
    header = ["", *(f"{each:,}" if isinstance(each, int) else each for each in cells.columns)]
    print(title, markdown_table(header, [[name, *row] for name, row in cells.fillna("").iterrows()]), sep="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the tuning problems, not the held-out ones")
    parser.add_argument("--gp", action="store_true", help="add Optuna's GPSampler, which takes minutes a problem")
    options = parser.parse_args()
    peers = [name for name in PEERS if options.gp or name != "Optuna GP"]
    table = pd.concat(measure(task, peers) for task in (tuning_tasks() if options.tuning else report_tasks()))
    table.to_csv(OUT / "blackbox" / "means.csv", index=False)
    means = table.pivot(index=["budget", "problem"], columns="method", values="value")[[*VARIANTS, *peers]]

    def by_budget(values: pd.DataFrame, form: str) -> pd.DataFrame:
        return values.groupby("budget").mean().T.map(form.format, na_action="ignore")

    everywhere = [name for name in peers if PEERS[name].max_bits == np.inf]
    small = means[means.index.isin(means[peers].dropna().index.unique("problem"), level="problem")]
    show("Mean score, all problems", by_budget(means[[*VARIANTS, *everywhere]], "{:.1f}"))
    show("Mean rank, all problems", by_budget(means[[OURS, *everywhere]].rank(axis=1, ascending=False), "{:.2f}"))
    show("Mean rank, up to 100 bits", by_budget(small[[OURS, *peers]].rank(axis=1, ascending=False), "{:.2f}"))
    show(f"Scores at {max(BUDGETS):,}", means.loc[max(BUDGETS)][[OURS, *everywhere]].map("{:.1f}".format))


if __name__ == "__main__":
    main()
