"""What the wrong split or the wrong metric reports on real data, beside the right one."""

import warnings
from typing import Any

import pandas as pd

import vcbpso_torch as vc

from ..common import data_folder, markdown_table


def row(title: str, file: str, target: str | None = None, **settings: Any) -> list[str]:
    with warnings.catch_warnings(action="ignore"):  # the wrong settings are meant
        problem = vc.read_dataset(data_folder() / "feature_selection" / file, target, **settings)
    found = vc.select_features(problem, repeats=20 if len(problem.X) < 2_000 else 5)
    form = "{:.1%}" if "accuracy" in problem.scoring else "{:.2f}"
    means = found.scores.mean()
    return [title, *map(form.format, means[["search", "all", "constant"]]), f"{found.recalls['search'].min():.0%}"]


def main() -> None:
    names = pd.read_csv(data_folder() / "feature_selection/parkinsons.data")["name"]
    speakers = names.str.split("_").str[2]
    occupancy = "occupancy/datatraining.txt"
    rows = [
        row("Parkinson's, random split", "parkinsons.data", "status"),
        row("Parkinson's, `groups` by speaker", "parkinsons.data", "status", groups=speakers),
        row("Occupancy, random split", occupancy),
        row("Occupancy, `ordered`", occupancy, ordered=True),
        row("Oil spills, accuracy", "oil-spill.csv"),
        row("Oil spills, balanced accuracy", "oil-spill.csv", scoring="balanced_accuracy"),
        row("Oil spills, AUC", "oil-spill.csv", scoring="roc_auc"),
    ]
    print(markdown_table(["Held-out score", "Selection", "All features", "Constant guess", "Lowest recall"], rows))


if __name__ == "__main__":
    main()
