"""Select features of a data set, and test them on held-out rows."""

import argparse
import math
import sys
from collections.abc import Iterator

from ..analysis.baselines import baselines, described
from ..core.solution import Solution
from ..problems.feature_selection import FeatureSelection
from ..solving.optimize import minimize
from . import datasets, instances, settings
from .terminal import aligned, printable

USAGE = "FILE [FILE ...] [flags]"
EXAMPLES = (
    "vcbpso select data.csv --target class",
    "vcbpso select data.csv --target class --model ridge --budget 500",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=datasets.FILE_HELP)
    datasets.add_settings(parser)
    instances.add_file_arguments(parser)
    parser.add_argument("--budget", type=int, help="the maximum number of evaluations; by default 3,000")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="the time limit for each file")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the search and the data split; by default 0")
    parser.add_argument("--device", help="the device that evaluates subsets, such as cuda; by default cpu")


def run(options: argparse.Namespace) -> None:
    problems = [datasets.read(path, options) for path in options.files]
    given = settings.given(options, "budget", "seed", "device", "time_limit")
    for place, problem in enumerate(problems):
        solution = minimize(problem, progress=sys.stderr.isatty(), **given)
        if solution.feasible:
            if place > 0:
                print()
            print("\n".join(_described(problem, solution)))
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt


def _described(problem: FeatureSelection, solution: Solution) -> Iterator[str]:
    yield instances.heading(problem)
    yield from map(printable, problem.notes)
    names = problem.chosen(solution.bits)
    yield f"{len(names):,} of {problem.n_bits:,} features chosen, in {solution.evaluations:,} evaluations:"
    yield from (f"  {printable(name)}" for name in names)

    subsets = [described(problem, "chosen", solution.bits), *baselines(problem)]
    columns = {
        "": [subset.title for subset in subsets],
        "features": [f"{subset.features:,}" for subset in subsets],
        "fitness": [f"{subset.fitness:.4f}" for subset in subsets],
    }
    if not problem.holdout:
        yield aligned(columns)
        yield "no rows were held out, so the fitness is optimistic; try --holdout 0.25"
        return
    yield aligned(columns | {"held-out accuracy": [f"{subset.held_out_accuracy:.1%}" for subset in subsets]})
    yield _uncertainty(subsets[0].held_out_accuracy, int(problem.held_out.sum()))


def _uncertainty(accuracy: float, n_rows: int) -> str:
    """Agresti and Coull's 95% interval, which holds near 100% too."""
    centre = (accuracy * n_rows + 2) / (n_rows + 4)
    margin = 2 * math.sqrt(centre * (1 - centre) / (n_rows + 4))
    return f"on {n_rows:,} held-out rows, the 95% confidence interval is about ±{100 * margin:.1f} points"
