"""`select_features` beside one long search, the top-k filter and all features, on held-out rows."""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import vcbpso_torch as vc

from ..common import markdown_table
from . import datasets

CONSENSUS = "`select_features`"
FILTER = "The top-k filter"
PARTS = {"not used for tuning": datasets.SELECTION_HELD_OUT, "used for tuning": datasets.SELECTION_TUNING}


def outcomes(file: str, seed: int, model: str) -> Iterator[dict]:
    problem = datasets.read(file, seed, model=model)
    subsets = {
        CONSENSUS: vc.select_features(problem, repeats=0, seed=seed).bits,
        "`minimize`": vc.minimize(problem, seed=seed).bits,
        FILTER: problem.top_k(),
        "All features": np.ones(problem.n_bits, dtype=bool),
    }
    for title, bits in subsets.items():
        names = frozenset(problem.chosen(bits))
        accuracy = 100 * problem.held_out_score(bits)
        yield {"file": file, "title": title, "seed": seed, "accuracy": accuracy, "size": len(names), "names": names}


def mean_jaccard_index(subsets: pd.Series) -> float:
    return float(np.mean([len(a & b) / len(a | b) for a, b in itertools.combinations(subsets, 2)]))


def overall(found: pd.DataFrame) -> str:
    """The standard error is over the data sets, since the splits of one overlap."""
    by_file = found.groupby(["title", "file"], sort=False)
    accuracies = by_file["accuracy"].mean()
    sizes = by_file["size"].mean()
    overlaps = by_file["names"].agg(mean_jaccard_index)
    rows = []
    for title in found["title"].unique():
        leads = accuracies[CONSENSUS] - accuracies[title]
        lead = (
            ""
            if title == CONSENSUS
            else f"{leads.mean():+.1f} ± {leads.sem():.1f} ({(leads > 0).sum()} of {len(leads)})"
        )
        rows.append(
            [
                title,
                f"{accuracies[title].mean():.1f}%",
                lead,
                f"{sizes[title].median():,.0f}",
                f"{overlaps[title].mean():.2f}",
            ]
        )
    header = ["Subset", "Held-out accuracy", "Lead of the consensus (data sets won)", "Median features", "Overlap"]
    return markdown_table(header, rows)


def by_file(found: pd.DataFrame) -> str:
    means = found.groupby(["file", "title"], sort=False)[["accuracy", "size"]].mean()
    rows = [
        [Path(file).stem, *(f"{row.accuracy:.1f}% ({row.size:,.0f})" for row in means.loc[file].itertuples())]
        for file in found["file"].unique()
    ]
    return markdown_table(["Held-out accuracy (features)", *found["title"].unique()], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="each splits the rows anew")
    parser.add_argument("--model", default="knn")
    options = parser.parse_args()
    for part, files in PARTS.items():
        runs = itertools.product(files, range(options.seeds))
        found = pd.DataFrame(row for file, seed in runs for row in outcomes(file, seed, options.model))
        print(f"{len(files)} data sets {part}, {options.seeds} splits of each\n")
        print(overall(found), by_file(found), sep="\n", flush=True)


if __name__ == "__main__":
    main()
