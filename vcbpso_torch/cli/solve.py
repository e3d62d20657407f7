"""Choose the best items of a knapsack."""

import argparse
import sys

from ..problems.knapsack import Knapsack
from ..solution import Solution
from ..solving.exact import solve_exact
from ..solving.optimize import maximize
from . import instances


def add_arguments(parser: argparse.ArgumentParser) -> None:
    instances.add_arguments(parser)
    parser.add_argument("--exact", action="store_true", help="use the exact solver instead of the swarm")
    parser.add_argument("--budget", type=int, help="the most selections to evaluate")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each instance")
    parser.add_argument("--seed", type=int, default=0, help="by default 0")
    parser.add_argument("--device", help="by default cpu")


def run(options: argparse.Namespace) -> None:
    for place, knapsack in enumerate(instances.read(options)):
        limit = {} if options.time_limit is None else {"time_limit": options.time_limit}
        if options.exact:
            solution = solve_exact(knapsack, progress=sys.stderr.isatty(), **limit)
        else:
            where = {"device": options.device, "engine": options.engine or "auto"}
            solution = maximize(knapsack, None, options.budget, options.seed, **where, **limit)
        if solution.feasible:
            print("\n" * (place > 0) + _described(knapsack, solution))
            instances.check_optimum(knapsack, solution.value)
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt


def _described(knapsack: Knapsack, solution: Solution) -> str:
    notes = ["proved optimal" if solution.stop_reason == "optimal" else "best found"]
    if solution.upper_bound is not None and solution.stop_reason != "optimal":
        reason = "interrupted" if solution.stop_reason == "interrupted" else "the time ran out"
        notes.append(f"not proved, as {reason}; at most {solution.upper_bound:.15g}")
    if knapsack.optimum:
        notes.append(f"{100 * solution.value / knapsack.optimum:.2f}% of the file's optimum {knapsack.optimum:.15g}")
    notes.append(f"greedy gives {knapsack.greedy().value:.15g}")
    weights = knapsack.weights.view(-1, knapsack.n_bits)[:, solution.bits].sum(1).tolist()
    chosen, names = solution.indices, knapsack.item_names
    lines = [
        instances.heading(knapsack),
        *map(instances.printable, knapsack.notes),
        f"value {solution.value:.15g} ({'; '.join(notes)})",
        f"weight {', '.join(f'{weight:.12g}' for weight in weights)}",
    ]
    if knapsack.bundles:
        counts, labels = knapsack.counts(solution.bits), knapsack.bundles.names or [""] * knapsack.bundles.n_items
        taken = [(count, instances.printable(labels[item]) or f"(item {item})") for item, count in enumerate(counts)]
        return "\n".join([*lines, f"{sum(counts)} items chosen:", *(f"  {n} × {label}" for n, label in taken if n)])
    if names is None:
        return "\n".join([*lines, f"{len(chosen)} items chosen, counted from 0: {' '.join(map(str, chosen))}"])
    listed = (f"  {instances.printable(names[item]) or f'(item {item})'}" for item in chosen)
    return "\n".join([*lines, f"{len(chosen)} items chosen:", *listed])
