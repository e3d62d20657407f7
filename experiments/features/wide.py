"""Searches and a plain filter on wide data: their fitness, their sizes, and their accuracy on held-out rows."""

import argparse
from collections.abc import Iterator

import pandas as pd
import torch

import vcbpso_torch as vc

from .. import peers
from ..common import markdown_table
from . import datasets
from .datasets import Subset, described

BUDGET = 3_000
FILTER = "The top-k filter"


def subsets(file: str, seed: int) -> Iterator[Subset]:
    """All are judged by the same fitness, that of wrong predictions."""
    problem = datasets.read(file, seed)
    soft = datasets.read(file, seed, soft=True)
    black_box = vc.Problem(lambda bits: problem.evaluate(bits)[0], problem.n_bits, "minimize", min_ones=1)
    chosen = {
        "All features": torch.ones(problem.n_bits, dtype=torch.bool),
        FILTER: problem.top_k(),
        "SFE": torch.from_numpy(peers.sfe(problem, BUDGET, seed)),
        "`minimize`, on a black box": vc.minimize(black_box, budget=BUDGET, seed=seed).bits,
        "`minimize`, on a `FeatureSelection`": vc.minimize(problem, budget=BUDGET, seed=seed).bits,
        "The same with `soft=True`": vc.minimize(soft, budget=BUDGET, seed=seed).bits,
    }
    for title, bits in chosen.items():
        yield described(problem, title, bits)


def overall(found: pd.DataFrame) -> str:
    accuracies = found.pivot(index=["file", "seed"], columns="title", values="held_out_accuracy")
    leads = 100 * accuracies.sub(accuracies[FILTER], axis=0)
    means = found.groupby("title", sort=False).mean(numeric_only=True)
    rows = [
        [
            row.Index,
            f"{row.fitness:.3f}",
            f"{row.features:,.0f}",
            f"{row.held_out_accuracy:.1%}",
            "" if row.Index == FILTER else f"{leads[row.Index].mean():+.1f} ± {leads[row.Index].sem():.1f}",
        ]
        for row in means.itertuples()
    ]
    return markdown_table(["Subset", "Fitness", "Features", "Held-out accuracy", "Points over the filter"], rows)


def by_file(found: pd.DataFrame) -> str:
    rows = []
    for file, own in found.groupby("file", sort=False):
        means = own.groupby("title", sort=False).mean(numeric_only=True)
        cells = (f"{row.fitness:.3f}, {row.features:,.0f}, {row.held_out_accuracy:.1%}" for row in means.itertuples())
        rows.append([file, *cells])
    return markdown_table(["Fitness, features, held-out accuracy", *found["title"].unique()], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=datasets.WIDE_FOR_TUNING + datasets.WIDE_HELD_OUT)
    parser.add_argument("--seeds", type=int, default=20, help="each splits the rows anew")
    options = parser.parse_args()
    found = pd.DataFrame(
        {"file": file, "seed": seed, **subset._asdict()}
        for file in options.files
        for seed in range(options.seeds)
        for subset in subsets(file, seed)
    )
    print(f"Means over {len(options.files)} data sets and {options.seeds} splits of each; ± is a standard error\n")
    print(overall(found), by_file(found), sep="\n")


if __name__ == "__main__":
    main()
