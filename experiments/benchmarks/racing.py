"""What a race saves over the full sweep, and how its winner does on fresh seeds."""

import numpy as np

import vcbpso_torch as vc

from ..common import markdown_table, proved_optimum

RUNS, RACES = 100, 5


def main() -> None:
    w = [(first, last) for first in np.linspace(0.8, 1.2, 5).tolist() for last in np.linspace(0.6, 1.0, 5).tolist()]
    configs, rows = vc.grid(transfer=["VT1", "VT2", "VT3", "VT4"], corrected=[False, True], w=w, iterations=300), []
    for kind in ("UCI", "SCI"):
        knapsack = vc.Knapsack.random(kind, 100, 3)
        fresh = vc.sweep(knapsack, configs, RUNS, 1000).summary(proved_optimum(knapsack))["percent"]
        races = [vc.race(knapsack, configs, RUNS, seed) for seed in range(RACES)]
        shares, gaps = (
            [each.runs_used / RUNS / len(configs) for each in races],
            [fresh.max() - fresh[configs.index(each.winner)] for each in races],
        )
        rows.append([knapsack.name, f"{min(shares):.1%} to {max(shares):.1%}", f"{min(gaps):.3f} to {max(gaps):.3f}"])
    print(f"{len(configs)} configs, at most {RUNS} runs, {RACES} races\n")
    print(markdown_table(["Instance", "Share of the full sweep's runs", "Points behind the best"], rows))


if __name__ == "__main__":
    main()
