"""Does the correction help feature selection, in fitness and on held-out rows?

The swarms are those of the usual study: 20 particles for 100 rounds. A race on three data sets picks w for each
algorithm, so each side is at its best, and the others are reported. Each seed splits the rows anew.
"""

import argparse
from pathlib import Path

import pandas as pd
from scipy.stats import wilcoxon

import vcbpso_torch as vc

from ..common import OUT, markdown_table
from . import datasets

TRANSFERS = ["VT1", "VT2", "VT3", "VT4"]
W = {
    False: ["0.2", "0.4", "0.6", "0.8", "1.0", "0.9-0.4", "1.0-0.4"],
    True: ["0.8", "0.9", "0.99", "1.0", "1.1", "1.1-0.97", "1.2-0.99"],
}
USUAL_W = "0.9-0.4"
ROUNDS = 100
TUNING = ("HeartEW.csv", "ionosphere.csv", "colon.mat")
REPORTED = [file for file in datasets.NARROW + datasets.WIDE_FOR_TUNING + datasets.WIDE_HELD_OUT if file not in TUNING]
SIDES = ["Uncorrected, usual w", "Uncorrected", "Corrected"]
MEASURES = {"fitness": "{:.4f}", "features": "{:,.1f}", "held_out_accuracy": "{:.1%}"}


def configs_by_side() -> list[tuple[str, vc.Config]]:
    problems = [datasets.read(file, seed=100) for file in TUNING]
    configs = []
    for transfer in TRANSFERS:
        usual = vc.Config(transfer, corrected=False, w=USUAL_W, iterations=ROUNDS)
        grids = (vc.grid(transfer=transfer, corrected=on, w=W[on], iterations=ROUNDS) for on in (False, True))
        winners = (vc.race(problems, grid, 10, 100).winner for grid in grids)
        configs += zip(SIDES, [usual, *winners], strict=True)
    return configs


def outcomes(file: str, seed: int, configs: list[tuple[str, vc.Config]]) -> list[dict]:
    """Of one run of each config, and of the plain subsets."""
    problem = datasets.read(file, seed)
    distinct = list(dict.fromkeys(config for _, config in configs))
    summary = vc.sweep(problem, distinct, 1, seed).summary().rename(columns={"mean": "fitness"})
    found = [{"title": side, **summary.loc[distinct.index(config), list(MEASURES)]} for side, config in configs]
    found += [subset._asdict() for subset in datasets.baselines(problem)]
    return [row | {"file": Path(file).stem, "seed": seed} for row in found]


def by_file(means: pd.DataFrame) -> str:
    rows = []
    for file, own in means.groupby("file", sort=False):
        sides = own.droplevel("file")
        cells = (" → ".join(map(form.format, sides.loc[SIDES[1:], name])) for name, form in MEASURES.items())
        everything = sides.loc["all features"]
        rows.append([file, f"{everything.features:,.0f}", *cells, f"{everything.held_out_accuracy:.1%}"])
    return markdown_table(["Data", "Features", "Fitness", "Kept", "Held-out accuracy", "With all features"], rows)


def overall(means: pd.DataFrame) -> str:
    """Each row beside the corrected swarms, by Wilcoxon's test on the data sets' means."""

    def cell(title: str, measure: str, sign: int) -> str:
        own = means[measure].xs(title, level="title")
        mean = MEASURES[measure].format(own.mean())
        if title == "Corrected":
            return mean
        leads = sign * (means[measure].xs("Corrected", level="title") - own).round(9)
        return f"{mean} ({(leads > 0).sum()} to {(leads < 0).sum()}, p = {wilcoxon(leads).pvalue:.2g})"

    titles = means.index.unique("title")
    rows = [[title, cell(title, "fitness", -1), cell(title, "held_out_accuracy", 1)] for title in titles]
    return markdown_table(["Mean (data sets that corrected wins and loses)", "Fitness", "Held-out accuracy"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=REPORTED)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    configs = configs_by_side()
    print(*(f"{side}: {config.transfer}, w = {config.w}" for side, config in configs), "", sep="\n", flush=True)
    runs = pd.DataFrame(
        row for file in options.files for seed in range(options.seeds) for row in outcomes(file, seed, configs)
    )
    (OUT / "features").mkdir(parents=True, exist_ok=True)
    runs.to_csv(OUT / "features/correction.csv", index=False)
    means = runs.groupby(["file", "title"], sort=False)[list(MEASURES)].mean()
    print(overall(means), "Uncorrected → corrected, each at its best w\n", by_file(means), sep="\n")


if __name__ == "__main__":
    main()
