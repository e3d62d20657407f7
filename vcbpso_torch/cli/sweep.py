"""Run many swarms on knapsacks, and tabulate each config against the optimum."""

import argparse
import math
import sys
import time
from pathlib import Path
from typing import Any

from ..analysis.rank_table import rank_table
from ..analysis.results import Results
from ..analysis.study import Study
from ..problems.knapsack import Knapsack
from ..solving.exact import solve_exact
from ..stepping.tracking import TRACKABLE
from ..sweeps.studies import file_stems, study
from . import instances, settings

_SWEEP_OPTIONS = ("runs", "seed", "track", "device", "engine", "memory", "every", "average", "checkpoint")
_TABLES = {"summary.csv": "config", "runs.csv": "run"}
STUDY_FILE = "all.study"
_EXACT_SECONDS = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    settings.add_arguments(parser, "of each config; by default 20")
    parser.add_argument("--track", nargs="+", choices=TRACKABLE, help="what to record round by round")
    parser.add_argument("--every", type=int, metavar="N", help="keep every Nth round of the curves")
    parser.add_argument("--average", action="store_true", default=None, help="keep only the curves' means over runs")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="DIR", help="write each NAME.npz, the tables and the study here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace such files if they exist")


def run(options: argparse.Namespace) -> None:
    configs, named = settings.configs_of(options), instances.named(options)
    files = dict(zip(named, (f"{stem}.npz" for stem in file_stems(list(named))), strict=True))
    extras = [*_TABLES, *([STUDY_FILE, "table.tex", "table.md"] if len(named) > 1 else [])]
    if options.out:
        settings.refuse_to_replace([options.out / name for name in (*extras, *files.values())], options)
        options.out.mkdir(parents=True, exist_ok=True)
    optima, started = {name: _find_optimum(knapsack) for name, knapsack in named.items()}, time.perf_counter()

    def keep(found: Study) -> None:
        for name, results in found.items():
            results.optimum = optima[name][0]
            if options.out and results.finished.all():
                results.save(options.out / files[name])

    try:
        with settings.cluster(options.scheduler) as client:
            given = settings.given(options, *_SWEEP_OPTIONS)
            found = study(named, configs, executor=client, progress=sys.stderr.isatty(), **given)
    except BaseException as error:
        keep(getattr(error, "results", {}))  # type: ignore[arg-type]
        raise
    seconds = time.perf_counter() - started
    keep(found)
    if options.out:
        for name, per in _TABLES.items():
            found.to_csv(options.out / name, per)
        if len(named) > 1:
            found.save(options.out / STUDY_FILE)
            found.to_latex(options.out / "table.tex")
            found.to_markdown(options.out / "table.md")

    for place, (name, results) in enumerate(found.items()):
        print("\n" * (place > 0) + f"{instances.heading(named[name])}, {optima[name][1]}\n{_table(results)}")
        _advise(named[name], results)
    if len(named) > 1 and len(configs) > 1:
        print(f"\n{_ranks(found)}")
    where = f"{', '.join(results.provenance['engines'])} engine on {', '.join(results.provenance['devices'])}"
    print(f"{len(configs):,} configs × {results.runs:,} runs, seed {results.seed}, {where}, {seconds:.1f} s")
    if options.out:
        print(f"wrote the results, {', '.join(extras)} to {options.out}")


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


def _ranks(found: Study) -> str:
    ranks = rank_table(found)
    tests = [row.against_first for row in ranks.rows]
    columns = {
        "config": [row.label for row in ranks.rows],
        "mean rank": [f"{row.rank:.2f}" for row in ranks.rows],
        "wins-ties-losses": [f"{test.wins}-{test.ties}-{test.losses}" if test else "" for test in tests],
    }
    if not ranks.complaint:
        columns["p (Holm)"] = [f"{test.p_holm:.2g}" if test else "" for test in tests]
    verdict = ranks.complaint or f"Friedman's test: p = {ranks.friedman_p:.2g}"
    return f"across {len(found)} instances, each config against the first\n{_aligned(columns)}\n{verdict}"


def _table(results: Results) -> str:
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
    return _aligned(columns)


def _aligned(columns: dict[str, list[str]]) -> str:
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    return "\n".join(lines)
