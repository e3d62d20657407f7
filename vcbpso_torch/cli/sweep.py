"""Run many swarms on knapsacks, and tabulate each config against the optimum."""

import argparse
import contextlib
import math
import re
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._support.checks import require
from .._support.files import write_csv
from ..analysis.results import Results, labelled_table
from ..config import SETTINGS, Config, grid
from ..core.tracking import TRACKABLE
from ..problems.knapsack import Knapsack
from ..solving.exact import solve_exact
from ..sweeps import presets
from ..sweeps.checkpoint import MANIFEST
from ..sweeps.run import sweep
from . import instances, plan_file

_SWEEP_OPTIONS = ("runs", "seed", "track", "device", "engine", "memory", "every", "average")
_TABLES = {"summary.csv": "config", "runs.csv": "run"}
_EXACT_SECONDS = 20.0


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise argparse.ArgumentTypeError(f"expected true or false, got {text!r}")
    return text.lower() in ("true", "yes", "1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    instances.add_arguments(parser)
    axes = parser.add_argument_group(
        "configs", "Each setting of a Config takes one or more values, which form a grid. A switch alone is true."
    )
    axes.add_argument("--preset", choices=presets.PRESETS, help="a named list of configs; settings vary each of them")
    axes.add_argument("--config", type=Path, metavar="TOML", help="a file of options and grids; flags override it")
    for name in SETTINGS:
        default = getattr(Config(), name)
        kind: Any = _truth if isinstance(default, bool) else str if name in ("transfer", "w") else type(default or 0.0)
        switch: dict[str, Any] = {"nargs": "*", "metavar": "BOOL"} if kind is _truth else {"nargs": "+"}
        axes.add_argument(f"--{name.replace('_', '-')}", type=kind, **switch)
    parser.add_argument("--runs", type=int, help="of each config; by default 20")
    parser.add_argument("--seed", type=int, help="by default 0")
    parser.add_argument("--track", nargs="+", choices=TRACKABLE, help="what to record round by round")
    parser.add_argument("--every", type=int, metavar="N", help="keep every Nth round of the curves")
    parser.add_argument("--average", action="store_true", default=None, help="keep only the curves' means over runs")
    parser.add_argument("--device", nargs="+", help="one or more; by default CUDA when present")
    parser.add_argument("--memory", metavar="SIZE", help="working memory for each device, such as 2GB")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="keep finished chunks here, and resume from them"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("-o", "--out", type=Path, metavar="DIR", help="write NAME.npz, summary.csv and runs.csv here")
    parser.add_argument("--overwrite", action="store_true", help="replace such files if they exist")


def run(options: argparse.Namespace) -> None:
    configs, knapsacks = _configs(options), instances.read(options)
    stems = _file_stems(knapsacks)
    folders = [options.checkpoint / stem if options.checkpoint and stems[1:] else options.checkpoint for stem in stems]
    if options.out:
        is_resumed = options.checkpoint and (folders[0] / MANIFEST).exists()
        _prepare_out(options.out, stems, options.overwrite or is_resumed, options.checkpoint)
    given: dict[str, Any] = {"seed": 0}
    given |= {name: value for name in _SWEEP_OPTIONS if (value := getattr(options, name)) is not None}
    tables: dict[str, list[Any]] = {name: [] for name in _TABLES}
    with _cluster(options.scheduler) as client:
        for knapsack, stem, folder in zip(knapsacks, stems, folders, strict=True):
            optimum, note = _find_optimum(knapsack)
            started = time.perf_counter()
            results = sweep(
                knapsack, configs, checkpoint=folder, executor=client, progress=sys.stderr.isatty(), **given
            )
            seconds = time.perf_counter() - started
            results.optimum = optimum
            print("\n" * (stem != stems[0]) + f"{instances.heading(knapsack)}, {note}")
            if options.out:
                results.save(options.out / f"{stem}.npz")
                for name, per in _TABLES.items():
                    tables[name].append(
                        labelled_table(results, per).assign(problem=stem if stems[1:] else knapsack.name)
                    )
            print(_table(results, seconds), flush=True)
            _advise(knapsack, results)
    if options.out:
        import pandas as pd

        for name, parts in tables.items():
            write_csv(pd.concat(parts), options.out / name)
        print(f"wrote the results, {' and '.join(_TABLES)} to {options.out}")


def _configs(options: argparse.Namespace) -> list[Config]:
    axes = {name: values or [True] for name in SETTINGS if (values := getattr(options, name)) is not None}
    configs = plan_file.apply(options.config, options, axes) if options.config else []
    if options.preset:
        changes = [{name: getattr(config, name) for name in axes} for config in grid(**axes)]
        varied = (replace(config, **change) for config in presets.preset(options.preset) for change in changes)
        configs = [*dict.fromkeys(varied), *configs]
    return configs or grid(**axes)


def _file_stems(knapsacks: list[Knapsack]) -> list[str]:
    """Safe file names, numbered if any two would be the same."""
    stems = [re.sub(r"[^\w.-]+", "_", knapsack.name).strip(".")[:60] or "knapsack" for knapsack in knapsacks]
    if len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{place}-{stem}" for place, stem in enumerate(stems)]


def _prepare_out(folder: Path, stems: list[str], may_replace: bool, checkpoint: Path | None) -> None:
    for path in [folder / name for name in (*_TABLES, *(f"{stem}.npz" for stem in stems))]:
        if path.exists() and not may_replace:
            raise ValueError(f"{path} exists; name another folder with --out, or pass --overwrite")
    if checkpoint and checkpoint.resolve() in folder.resolve().parents:
        raise ValueError(f"--out {folder} lies inside the checkpoint folder; name one outside it")
    folder.mkdir(parents=True, exist_ok=True)


def _cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    return require("distributed", "dask", "--scheduler").Client(address, timeout=10, set_as_default=False)


def _find_optimum(knapsack: Knapsack) -> tuple[float | None, str]:
    """The optimum if it is stated or can be proved, and a note that says which."""
    if knapsack.optimum is not None:
        return knapsack.optimum, f"optimum {knapsack.optimum:.15g} (from the file)"
    exact = solve_exact(knapsack, time_limit=_EXACT_SECONDS, progress=sys.stderr.isatty())
    if exact.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if exact.stop_reason != "optimal":
        return None, f"optimum not proved in {_EXACT_SECONDS:g} s (from {exact.value:.15g} to {exact.upper_bound:.15g})"
    return exact.value, f"optimum {exact.value:.15g} (solved exactly)"


def _advise(knapsack: Knapsack, results: Results) -> None:
    if results.feasible.any():
        instances.check_optimum(knapsack, results.best_value[results.feasible].max().item())
    if hopeless := int((~results.feasible.any(1)).sum()):
        which = "no run" if hopeless == len(results.configs) else f"no run of {hopeless} of the configs"
        print(f"{which} found a feasible selection, as is common when few items fit; try --repair")


def _table(results: Results, seconds: float) -> str:
    summary = results.summary()
    columns = {"config": summary["label"].tolist()}

    def add(title: str, values: Any, form: str) -> None:
        columns[title] = ["-" if math.isnan(value) else format(value, form) for value in values]

    add("mean", summary["mean"], ".2f")
    add("95% ±", summary["ci_high"] - summary["mean"], ".2f")
    add("best", summary["best"], ".12g")
    if results.optimum:
        add("% of optimum", summary["percent"], ".2f")
        add("optimal runs", summary["success_rate"], ".0%")
    add("feasible", summary["feasible"], ".0%")
    add("first best", summary["first_best_round"], ".0f")
    if results.pujv is not None:
        add("PUJV", summary["pujv"], ".0f")
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    where = f"{', '.join(results.provenance['engines'])} engine on {', '.join(results.provenance['devices'])}"
    count = f"{len(results.configs):,} configs × {results.runs:,} runs"
    return "\n".join([*lines, f"{count}, seed {results.seed}, {where}, {seconds:.1f} s"])
