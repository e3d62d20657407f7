"""Select features of a data set, and estimate their score on new rows."""

import argparse
import sys
from pathlib import Path

import numpy as np

from .._support.files import write_csv
from ..problems.features.metric_choice import AUTO
from ..readers.datasets.data_table import Field
from ..readers.datasets.problem import Dataset
from ..selection.result import SelectionResult
from ..selection.run import DEFAULT_BUDGET, select_features
from . import datasets, instances, settings
from .selection_text import described
from .terminal import warnings_printed

USAGE = "FILE [FILE ...] [flags]"
EXAMPLES = (
    "vcbpso select data.csv --target class",
    "vcbpso select data.csv --target class --model ridge --budget 500",
    "vcbpso select data.csv --target class --max-features 2 --out reduced.csv",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=datasets.FILE_HELP)
    datasets.add_settings(parser, default_scoring=AUTO)
    instances.add_file_arguments(parser)
    add("--repeats", type=int, metavar="N", help="the outer splits of the estimate; by default 5, fewer on large data")
    add("--budget", type=int, help=f"the evaluations that the searches share; by default {DEFAULT_BUDGET:,}")
    add("--time-limit", type=float, metavar="SECONDS", help="the time limit for each file")
    add("--seed", type=int, default=0, help="the seed of the searches and the data splits; by default 0")
    add("--device", help="the device that evaluates subsets, such as cuda; by default cpu")
    add(
        "-o", "--out", type=Path, metavar="CSV", help="write the chosen columns, any groups and the target to this file"
    )
    add("--overwrite", action="store_true", help="replace that file if it exists")


def run(options: argparse.Namespace) -> None:
    if options.out:
        _check_out(options)
    given = settings.given(options, "repeats", "budget", "seed", "device", "time_limit")
    if options.holdout == 0 and options.test is None:
        given.setdefault("repeats", 0)
    with settings.out_folder(options.out and options.out.parent):
        for place, dataset in enumerate(datasets.read(options.files, options, scoring=AUTO)):
            if place > 0:
                print()
            try:
                with warnings_printed():
                    found = select_features(dataset.problem, progress=sys.stderr.isatty(), **given)
            except BaseException as error:
                if hasattr(error, "result"):
                    _deliver(dataset, error.result, options.out)
                raise
            _deliver(dataset, found, options.out)


def _check_out(options: argparse.Namespace) -> None:
    out = options.out
    if len(options.files) > 1:
        raise ValueError(f"--out writes one table, but {len(options.files)} files are named")
    if out.is_dir() or out.suffix.lower() not in (".csv", ".txt", ""):
        raise ValueError(f"--out writes a CSV file, so name one such as reduced.csv; got {out}")
    inputs = [Path(path) for path in (*options.files, options.test) if path]
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise ValueError(f"the reduced table would replace the data in {out}; choose another path with --out")
    settings.refuse_to_replace([out], options)


def _deliver(dataset: Dataset, found: SelectionResult, out: Path | None) -> None:
    print("\n".join(described(dataset.problem, found)))
    if out is None:
        return
    import pandas as pd

    chosen = {dataset.sources[feature].position: dataset.sources[feature] for feature in np.flatnonzero(found.bits)}
    fields = [*chosen.values(), *dataset.roles]
    n_rows = len(dataset.problem.X) - dataset.problem.selection_design().n_test_rows
    table = pd.concat([pd.Series(_cells(field)[:n_rows], name=field.name) for field in fields], axis=1)
    write_csv(table, out)
    print(f"wrote {n_rows:,} rows and {len(fields):,} columns to {out}")


def _cells(field: Field) -> np.ndarray:
    """Whole numbers are written without a decimal point, and a missing value stays blank."""
    if field.is_text:
        return field.values
    return np.array([int(value) if value.is_integer() else value for value in field.values.tolist()], dtype=object)
