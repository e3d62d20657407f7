"""Choose the best items of a knapsack."""

import argparse
import sys
from collections.abc import Iterator
from typing import cast

from ..core.solution import Solution
from ..problems.knapsack import Knapsack
from ..solving.exact import solve_exact
from ..solving.optimize import maximize
from . import instances, settings
from .knapsacks import KNAPSACKS
from .terminal import printable

USAGE = "[FILE ...] [flags]"
EXAMPLES = ("vcbpso solve items.csv --capacity 10", "vcbpso solve --random SCI:200 --exact")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    instances.add_arguments(parser, [KNAPSACKS])
    parser.add_argument("--exact", action="store_true", help="use the exact solver instead of the heuristic search")
    parser.add_argument("--budget", type=int, help="the maximum number of evaluations; by default up to 200,000")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="the time limit for each instance")
    parser.add_argument("--seed", type=int, default=0, help="the random seed; by default 0")
    parser.add_argument("--device", help="the device, such as cuda; by default cpu")


def run(options: argparse.Namespace) -> None:
    for place, instance in enumerate(instances.read(options, [KNAPSACKS])):
        knapsack = cast(Knapsack, instance.problem)
        solution = _solve(knapsack, options)
        if solution.feasible:
            if place > 0:
                print()
            print("\n".join(_described(knapsack, solution)))
            instances.check_optimum(knapsack, [solution.value])
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt


def _solve(knapsack: Knapsack, options: argparse.Namespace) -> Solution:
    if options.exact:
        limit = {} if options.time_limit is None else {"time_limit": options.time_limit}
        return solve_exact(knapsack, progress=sys.stderr.isatty(), **limit)
    return maximize(knapsack, **settings.given(options, "budget", "seed", "device", "engine", "time_limit"))


def _described(knapsack: Knapsack, solution: Solution) -> Iterator[str]:
    yield instances.heading(knapsack)
    yield from map(printable, knapsack.notes)
    yield f"value {solution.value:.15g} ({'; '.join(_remarks(knapsack, solution))})"
    weights = knapsack.weights.view(-1, knapsack.n_bits)[:, solution.bits].sum(1).tolist()
    yield f"weight {', '.join(f'{weight:.12g}' for weight in weights)}"
    yield from _chosen_items(knapsack, solution)


def _remarks(knapsack: Knapsack, solution: Solution) -> Iterator[str]:
    is_proved = solution.stop_reason == "optimal"
    yield "proved optimal" if is_proved else "best found"
    if solution.upper_bound is not None and not is_proved:
        reason = "it was interrupted" if solution.stop_reason == "interrupted" else "the time ran out"
        yield f"not proved, as {reason}; at most {solution.upper_bound:.15g}"
    if knapsack.optimum:
        yield f"{100 * solution.value / knapsack.optimum:.2f}% of the file's optimum {knapsack.optimum:.15g}"
    yield f"greedy gives {knapsack.greedy().value:.15g}"


def _chosen_items(knapsack: Knapsack, solution: Solution) -> Iterator[str]:
    bundles = knapsack.bundles
    names = bundles.names if bundles else knapsack.item_names
    counts = knapsack.counts(solution.bits)
    if bundles is None and names is None:
        yield f"{sum(counts)} items chosen, counted from 0: {' '.join(map(str, solution.indices))}"
        return
    yield f"{sum(counts)} items chosen:"
    for item, count in enumerate(counts):
        if count > 0:
            name = printable(names[item]) if names else ""
            label = name or f"(item {item})"
            yield f"  {count} × {label}" if bundles else f"  {label}"
