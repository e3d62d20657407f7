"""The sweeps behind `black_box_config`: a grid at each budget, on the tuning problems only."""

import argparse
from dataclasses import replace

import pandas as pd

import vcbpso_torch as vc

from ..common import OUT
from .suite import tuning_tasks

RUNS = {100: 30, 1_000: 10, 5_000: 8, 20_000: 6}
AXES = {
    100: {"particles": [1, 2, 3, 5], "w": ["0.5", "0.8-0.5", "1.0-0.5", "1.0"], "mutation": [0, 0.5, 1]},
    1_000: {"particles": [2, 3, 4, 6], "w": ["0.8-0.5", "1.0-0.5", "1.0-0.8"], "mutation": [0, 0.5, 1]},
    5_000: {"particles": [3, 5, 8, 12], "w": ["1.0-0.5", "1.1-0.5", "1.1-0.8"], "mutation": [0.5, 1, 1.5]},
    20_000: {"particles": [6, 12, 24], "w": ["1.0-0.5", "1.1-0.5", "1.2-0.8"], "mutation": [0.5, 1, 2]},
}


def candidates(budget: int) -> list[vc.Config]:
    configs = vc.grid(transfer="VT3", accept_ties=True, kick=True, swap=0.5, **AXES[budget])
    return [replace(config, iterations=budget // config.particles - 1) for config in configs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("budgets", nargs="*", type=int, default=list(AXES), help=f"any of {list(AXES)}")
    for budget in parser.parse_args().budgets:
        configs, means = candidates(budget), {}
        for task in tuning_tasks():
            means[task.name] = vc.sweep(task.problem(), configs, RUNS[budget], seed=1).best_value.mean(1).numpy()
        table = pd.DataFrame(means, index=[f"{c.particles} particles, w {c.w}, mutation {c.mutation}" for c in configs])
        path = OUT / "blackbox" / f"tuning-{budget}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(path)
        ranks = pd.DataFrame({"rank in the grid": table.rank(ascending=False).mean(axis=1)})
        print(f"\n{budget:,} evaluations; each problem's means are in {path}")
        print(ranks.sort_values("rank in the grid").head(10).round(2), flush=True)


if __name__ == "__main__":
    main()
