"""`maximize` beside other optimisers and beside its own parts, on disguised problems that it was not tuned on."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

import vcbpso_torch as vc
from vcbpso_torch.solving import defaults
from vcbpso_torch.solving.moves import Mover, Moves, Particle

from ..common import OUT, markdown_table
from .suite import BUDGETS, PEERS, SEEDS, Task, further_tasks, peer_values, report_tasks, small_tasks, tuning_tasks

OURS = "`maximize`"
# The problems, the largest budget, and whether the slow peers take part.
SETS = {
    "held-out": (report_tasks, max(BUDGETS), True),
    "small": (small_tasks, 200, True),
    "further": (further_tasks, max(BUDGETS), False),
    "tuning": (tuning_tasks, max(BUDGETS), False),
}


def random_flips(task: Task, budget: int, seed: int) -> float:
    """The same surrogate, choosing among random flips of the best at the same rates."""
    random = np.random.default_rng(seed)

    def moves(self: Mover, number: int, particle: Particle, global_best: np.ndarray) -> Moves:
        rates = np.repeat(defaults.MUTATIONS, 64)[:, None] / len(global_best)
        drawn = global_best ^ (random.random((len(rates), len(global_best))) < rates)
        return Moves(drawn, np.zeros(drawn.shape, dtype=np.float32))

    with patch.object(Mover, "moves", moves):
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


def measure(task: Task, peers: list[str], most: int) -> pd.DataFrame:
    """Means over the seeds, on a scale from 0 for random bits to 100 for the best known or seen."""
    rows = []
    for name in peers:
        reach = min(most, PEERS[name].budget(task.n_bits))
        for seed in range(PEERS[name].seeds if reach else 0):
            rows += [(name, *each) for each in zip(BUDGETS, peer_values(task, name, seed, reach), strict=False)]
    for budget in BUDGETS[: BUDGETS.index(most) + 1]:
        has_surrogate = budget <= defaults.surrogate_limit(task.n_bits)
        for name, run in VARIANTS.items():
            seeds = range(SEEDS if has_surrogate or run is not random_flips else 0)
            rows += [(name, budget, run(task.disguised(seed), budget, seed)) for seed in seeds]
    table = pd.DataFrame(rows, columns=["method", "budget", "value"]).assign(problem=task.name)
    zero = task.objective(np.random.default_rng(0).random((500, task.n_bits)) < 0.5).mean()
    # So that 100 means the same on a set that is run at small budgets alone.
    top = task.best_known or VARIANTS[OURS](task, max(BUDGETS), 0)
    table["value"] = 100 * (table["value"] - zero) / (max(top, table["value"].max()) - zero)
    return table.groupby(["problem", "budget", "method"], sort=False)["value"].mean().round(9).reset_index()


def show(title: str, cells: pd.DataFrame) -> None:
    header = ["", *(f"{each:,}" if isinstance(each, int) else each for each in cells.columns)]
    print(title, markdown_table(header, [[name, *row] for name, row in cells.fillna("").iterrows()]), sep="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", choices=SETS, default="held-out")
    parser.add_argument(
        "--quick", action="store_true", help="leave out the slow peers; Optuna's GP takes minutes a problem"
    )
    parser.add_argument("--tuning", action="store_true", help="the same as the problems `tuning`")
    options = parser.parse_args()
    problems = "tuning" if options.tuning else options.problems
    tasks, most, has_slow_peers = SETS[problems]
    everywhere = [name for name, peer in PEERS.items() if peer.budget(np.inf)]
    peers = list(PEERS) if has_slow_peers and not options.quick else everywhere
    table = pd.concat(measure(task, peers, most) for task in tasks())
    table.to_csv(OUT / "blackbox" / f"{problems}.csv", index=False)
    means = table.pivot(index=["budget", "problem"], columns="method", values="value")[[*VARIANTS, *peers]]

    def show_means(which: str, scores: pd.DataFrame, others: list[str]) -> None:
        ranks = scores[[OURS, *others]].rank(axis=1, ascending=False)
        for title, values, form in (("score", scores[[*VARIANTS, *others]], "{:.1f}"), ("rank", ranks, "{:.2f}")):
            show(f"Mean {title}, {which}", values.groupby("budget").mean().T.map(form.format, na_action="ignore"))

    show_means("all problems", means, everywhere)
    if peers != everywhere:
        reached = means[peers].dropna().index.unique("problem")
        show_means("those that the slow peers reach", means[means.index.isin(reached, level="problem")], peers)
    show(f"Scores at {most:,}", means.loc[most][[OURS, *everywhere]].map("{:.1f}".format))


if __name__ == "__main__":
    main()
