"""Run each config many times on knapsacks or data sets, and print a table."""

import argparse
import math
import shutil
import sys
import textwrap
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._support.checks import counted, one_of, switch
from ..analysis.rank_table import rank_table
from ..analysis.results import Results
from ..analysis.selections import baseline_lines
from ..analysis.study import Study
from ..analysis.tables import measure_of
from ..core.labels import short_labels
from ..core.tracking import TRACKABLE
from ..problems.feature_selection import FeatureSelection
from ..sweeps.checkpoints.folders import file_stems
from ..sweeps.studies import study
from . import entries, instances, settings
from .source import Instance
from .terminal import aligned, fits

USAGE = "[FILE ...] [flags]"
EXAMPLES = (
    "vcbpso sweep --random UCI:100 --transfer VCv2 --w 0.9 1.0 1.0-0.99",
    "vcbpso sweep items.csv --capacity 10 --preset table2 --out results",
    "vcbpso sweep --random UCI:100 --rule sticky --algorithm genetic --budget 2000",
    "vcbpso sweep --dataset data.csv --target class --iterations 30 --runs 5",
)
_SWEEP_OPTIONS = ("runs", "seed", "track", "device", "engine", "memory", "every", "average", "checkpoint", "budget")
_CSV_TABLES = {"summary.csv": "config", "runs.csv": "run"}  # and what each has a row for
_RANKINGS = ("value", "held_out_score")
_STUDY_FILE = "all.study"
_LATEX_FILE = "table.tex"
_MARKDOWN_FILE = "table.md"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    settings.add_arguments(parser, "the number of runs per config; by default 20")
    parser.add_argument(
        "--track",
        nargs="+",
        type=str.lower,
        choices=TRACKABLE,
        metavar="CURVE",
        help=f"what to record in each iteration: {', '.join(TRACKABLE)}",
    )
    parser.add_argument("--every", type=int, metavar="N", help="record the curves every N iterations")
    parser.add_argument(
        "--average", action="store_true", default=None, help="record only the mean of each curve over the runs"
    )
    parser.add_argument("--seconds", action="store_true", default=None, help="add the time of a run to the tables")
    parser.add_argument(
        "--by",
        choices=_RANKINGS,
        help="what ranks the configs across data sets; by default value, which is the fitness",
    )
    parser.add_argument("-o", "--out", type=Path, metavar="DIR", help="save the results and the tables in this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace those files if they exist")


def run(options: argparse.Namespace) -> None:
    configs = entries.entries_of(options)
    shows_seconds = switch("seconds", options.seconds or False)
    named = instances.named(options)
    instances.print_notes(named)
    by = _ranking_of(options, named)
    results_files = {name: f"{stem}.npz" for name, stem in zip(named, file_stems(list(named)), strict=True)}
    other_files = list(_CSV_TABLES)
    if len(named) > 1:
        other_files += [_STUDY_FILE, _LATEX_FILE, _MARKDOWN_FILE]
    if options.out:
        settings.refuse_to_replace([options.out / file for file in (*other_files, *results_files.values())], options)
    optima = {name: instances.optimum_of(instance) for name, instance in named.items()}

    def keep_finished(found: Mapping[str, Results]) -> None:
        for name, results in found.items():
            results.optimum = optima[name].value
            if options.out and results.finished.all():
                results.save(options.out / results_files[name])

    with settings.out_folder(options.out):
        started = time.perf_counter()
        try:
            with settings.cluster(options.scheduler) as client:
                given = settings.given(options, *_SWEEP_OPTIONS)
                problems = instances.problems_of(named)
                found = study(problems, configs, executor=client, progress=sys.stderr.isatty(), **given)
        except BaseException as error:
            keep_finished(getattr(error, "results", {}))
            raise
        seconds = time.perf_counter() - started
        keep_finished(found)
    if options.out:
        _write_tables(found, options.out, shows_seconds, by)

    tables = {name: _columns(results, shows_seconds) for name, results in found.items()}
    shared = ""
    if not all(map(fits, tables.values())):
        names, shared = short_labels(found.configs, even_if_alone=True)
        tables = {name: columns | {"config": names} for name, columns in tables.items()}
    for place, (name, results) in enumerate(found.items()):
        if place > 0:
            print()
        print(f"{instances.heading(named[name].problem)}, {optima[name].note}")
        print(aligned(tables[name]))
        if results.feature_selection is not None:
            print(*baseline_lines(results.feature_selection, results.baselines), sep="\n")
        _advise(named[name], results)
    if len(named) > 1 and len(configs) > 1:
        print(f"\n{_ranks(found, by)}")
    if unequal := found.unequal_evaluations():
        print(textwrap.fill(f"{unequal} Pass --budget to give all the same.", shutil.get_terminal_size().columns))
    if shared_split := found.shared_split():
        print(textwrap.fill(shared_split, shutil.get_terminal_size().columns))
    where = f"on {', '.join(results.provenance['devices'])}"
    if engines := results.provenance["engines"]:
        where = f"{', '.join(engines)} engine {where}"
    swept = counted(len(configs), "config")
    if shared:
        swept += f" ({shared})"
    print(f"{swept} × {results.runs:,} runs, seed {results.seed}, {where}, {seconds:.1f} s")
    if options.out:
        print(f"wrote the results, {', '.join(other_files)} to {options.out}")


def _ranking_of(options: argparse.Namespace, named: Mapping[str, Instance]) -> str:
    by = one_of("--by", options.by or "value", _RANKINGS)
    for name, instance in named.items():
        problem = instance.problem
        if by != "value" and not (isinstance(problem, FeatureSelection) and problem.held_out.any()):
            raise ValueError(f"--by {by} needs data sets with held-out rows, but {name} has none")
    return by


def _write_tables(found: Study, folder: Path, seconds: bool, by: str) -> None:
    for file, per in _CSV_TABLES.items():
        found.to_csv(folder / file, per, seconds=seconds)
    if len(found) > 1:
        found.save(folder / _STUDY_FILE)
        found.to_latex(folder / _LATEX_FILE, seconds=seconds, by=by)
        found.to_markdown(folder / _MARKDOWN_FILE, seconds=seconds, by=by)


def _advise(instance: Instance, results: Results) -> None:
    instances.check_optimum(instance.problem, results.best_value[results.feasible].tolist())
    if hopeless := int((~results.feasible.any(1)).sum()):
        which = "no run" if hopeless == len(results.configs) else f"no run of {hopeless} of the configs"
        print(f"{which} found a feasible selection, {instance.source.if_infeasible}")


def _ranks(found: Study, by: str) -> str:
    ranks = rank_table(found, by)
    tests = [row.against_first for row in ranks.rows]
    columns = {
        "config": [row.label for row in ranks.rows],
        "mean rank": [f"{row.rank:.2f}" for row in ranks.rows],
        "wins-ties-losses": [f"{test.wins}-{test.ties}-{test.losses}" if test else "" for test in tests],
    }
    if not ranks.complaint:
        columns["p (Holm)"] = [f"{test.p_holm:.2g}" if test else "" for test in tests]
    verdict = ranks.complaint or f"Friedman's test: p = {ranks.friedman_p:.2g}"
    basis = "" if by == "value" else " by the held-out score"
    return f"across {len(found)} instances{basis}, each config against the first\n{aligned(columns)}\n{verdict}"


def _columns(results: Results, seconds: bool) -> dict[str, list[str]]:
    summary = results.summary(seconds=seconds)
    columns = {"config": summary["label"].tolist()}

    def add(header: str, values: Any, form: str) -> None:
        columns[header] = ["-" if math.isnan(value) else format(value, form) for value in values]

    is_fitness = results.feature_selection is not None
    add("fitness" if is_fitness else "mean", summary["mean"], ".4f" if is_fitness else ".2f")
    add("95% ±", summary["ci_high"] - summary["mean"], ".4f" if is_fitness else ".2f")
    add("best", summary["best"], ".4f" if is_fitness else ".12g")
    for name in results.measures:
        measure = measure_of(results, name)
        add(measure.short_header, summary[name] * measure.scale, f".{measure.digits}f")
    if results.optimum:
        add("% opt.", summary["percent"], ".2f")
        add("success", summary["success_rate"], ".0%")
    if not is_fitness:
        add("feasible", summary["feasible"], ".0%")
    add("best at", summary["first_best_round"], ".0f")
    if results.pujv is not None:
        add("PUJV", summary["pujv"], ".0f")
    if results.unequal_evaluations():
        add("evaluations", summary["evaluations"], ".0f")
    if seconds:
        add("seconds", summary["seconds"], ".3g")
    return columns
