"""`maximize(knapsack)` with no settings, beside plain greedy, in percent of the optimum."""

import numpy as np

import vcbpso_torch as vc

from ..common import data_folder, markdown_table, optima, proved_optimum

SEEDS = 3


def groups() -> dict[str, list[tuple[vc.Knapsack, float]]]:
    folder = data_folder()
    known = optima(folder)

    def public(prefix: str) -> list[tuple[vc.Knapsack, float]]:
        files = sorted({file for file, _ in known if file.startswith(prefix)})
        read = [
            (each, known[file, index]) for file in files for index, each in enumerate(vc.read_knapsacks(folder / file))
        ]
        return [(knapsack, optimum) for knapsack, optimum in read if knapsack.n_bits <= 1000]

    def generated(kind: str) -> list[tuple[vc.Knapsack, float]]:
        knapsacks = [vc.Knapsack.random(kind, size, seed) for size in (100, 500, 1000) for seed in range(3)]
        return [(knapsack, proved_optimum(knapsack)) for knapsack in knapsacks]

    return {
        "kp01, up to 1,000 items": public("kp01"),
        "SCI, 100 to 1,000 items": generated("SCI"),
        "ISCI, 100 to 1,000 items": generated("ISCI"),
        "mknapcb1, 5 constraints": public("orlib_mknap/mknapcb1"),
    }


def main() -> None:
    rows = []
    for name, cases in groups().items():
        greedy = [100 * knapsack.greedy().value / optimum for knapsack, optimum in cases]
        ours = [100 * vc.maximize(each, seed=seed).value / optimum for each, optimum in cases for seed in range(SEEDS)]
        rows.append([name, len(cases), *(f"{f(values):.3f}" for values in (ours, greedy) for f in (np.mean, np.min))])
    print(markdown_table(["Instances", "Count", "Mean", "Worst", "Greedy, mean", "Greedy, worst"], rows))


if __name__ == "__main__":
    main()
