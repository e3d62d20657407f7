"""The best w for the ablation's swarms without a correction, on the tuning problems, with all the additions on."""

from dataclasses import replace

import pandas as pd

import vcbpso_torch as vc
from vcbpso_torch.solving.defaults import black_box_config

from .suite import tuning_tasks

BUDGET, RUNS = 5_000, 6
CANDIDATES = [
    *(("VT3", w) for w in ("0", "0.2", "0.3", "0.4", "0.5", "0.6-0.2")),
    *((transfer, w) for transfer in ("S1", "S2") for w in ("0.99", "1.0", "1.1")),
]


def main() -> None:
    means = {}
    for task in tuning_tasks():
        default = black_box_config(task.n_bits, BUDGET)
        configs = [replace(default, transfer=transfer, corrected=False, w=w) for transfer, w in CANDIDATES]
        means[task.name] = vc.sweep(task.problem(), configs, RUNS, seed=1, device="cpu").best_value.mean(1).numpy()
    ranks = pd.DataFrame(means, index=pd.MultiIndex.from_tuples(CANDIDATES)).rank(ascending=False)
    print("Mean rank", ranks.mean(axis=1).sort_values().round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
