"""`solve_exact` beside OR-Tools and SciPy's `milp`: how many optima each proves, and the seconds in all.

Each solver has a process of its own and one thread. A claim of optimality counts only if its value is the best known.
"""

import argparse
import multiprocessing
import os
import resource
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

import numpy as np

import vcbpso_torch as vc

from ..common import data_folder, markdown_table, optima, processor

Answer = tuple[np.ndarray, bool]  # the selection, and whether it is claimed to be optimal


def ours(knapsack: vc.Knapsack, seconds: float) -> Answer:
    solution = vc.solve_exact(knapsack, time_limit=seconds)
    return solution.bits.numpy(), solution.stop_reason == "optimal"


def or_tools(kind: str, knapsack: vc.Knapsack, seconds: float) -> Answer:
    from ortools.algorithms.python.knapsack_solver import KnapsackSolver, SolverType

    solver, rows = KnapsackSolver(getattr(SolverType, f"KNAPSACK_{kind}_SOLVER"), ""), knapsack.items.rows.tolist()
    solver.set_time_limit(seconds)
    solver.init(rows[0], rows[1:], knapsack.items.capacities.tolist())
    solver.solve()
    return np.array([solver.best_solution_contains(item) for item in range(len(rows[0]))]), solver.is_solution_optimal()


def cp_sat(knapsack: vc.Knapsack, seconds: float) -> Answer:
    from ortools.sat.python import cp_model

    model, solver, rows = cp_model.CpModel(), cp_model.CpSolver(), knapsack.items.rows.tolist()
    bits = [model.new_bool_var("") for _ in rows[0]]
    for row, capacity in zip(rows[1:], knapsack.items.capacities.tolist(), strict=True):
        model.add(cp_model.LinearExpr.weighted_sum(bits, row) <= capacity)
    model.maximize(cp_model.LinearExpr.weighted_sum(bits, rows[0]))
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 1
    is_optimal = solver.solve(model) == cp_model.OPTIMAL
    return np.array([is_optimal and solver.boolean_value(bit) for bit in bits]), is_optimal


def milp(knapsack: vc.Knapsack, seconds: float) -> Answer:
    from scipy import optimize

    rows = knapsack.items.rows.double().numpy()
    fits = optimize.LinearConstraint(rows[1:], ub=knapsack.items.capacities.numpy())
    options = {"mip_rel_gap": 0, "time_limit": seconds}
    found = optimize.milp(-rows[0], integrality=1, bounds=optimize.Bounds(0, 1), constraints=fits, options=options)
    return np.zeros(knapsack.n_bits, dtype=bool) if found.x is None else found.x > 0.5, found.status == 0


SOLVERS: dict[str, Callable[[vc.Knapsack, float], Answer]] = {
    "`solve_exact`": ours,
    "OR-Tools, branch and bound": partial(or_tools, "MULTIDIMENSION_BRANCH_AND_BOUND"),
    "OR-Tools, DP": partial(or_tools, "DIVIDE_AND_CONQUER"),
    "CP-SAT": cp_sat,
    "`milp`": milp,
}


def instance_sets() -> dict[str, list[tuple[vc.Knapsack, float | None]]]:
    folder = data_folder()
    known = optima(folder)

    def public(prefix: str, step: int = 1) -> list[tuple[vc.Knapsack, float | None]]:
        files = sorted({file for file, _ in known if file.startswith(prefix)})
        return [(each, known[f, i]) for f in files for i, each in enumerate(vc.read_knapsacks(folder / f))][::step]

    return {
        "kp01": public("kp01"),
        "kplib": public("kplib"),
        "Pisinger, 50 items": public("pisinger"),
        "Jooken": public("jooken"),
        "UCI, 10,000 items": [(vc.Knapsack.random("UCI", 10_000, 0), None)],
        "UCI, a million items": [(vc.Knapsack.random("UCI", 10**6, 0), None)],
        "SCI, 10,000 items, weights up to 10,000": [(vc.Knapsack.random("SCI", 10_000, 0, data_range=10_000), None)],
        "mknap1": public("orlib_mknap/mknap1"),
        "SAC-94": public("orlib_mknap/mknap2"),
        "mknapcb1, every fifth": public("orlib_mknap/mknapcb1", 5),
    }


def _serve(solver: Callable, pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints
    resource.setrlimit(resource.RLIMIT_DATA, (8 * 10**9,) * 2)
    solver(vc.Knapsack.random("UCI", 50, 0), 1)
    while True:
        knapsack, seconds = pipe.recv()
        started = time.perf_counter()
        try:
            pipe.send((*solver(knapsack, seconds), time.perf_counter() - started))
        except MemoryError:
            return


def cell(solver: Callable, cases: list[tuple[vc.Knapsack, float | None]], limit: float) -> str:
    proved, wrong, total, process = 0, 0, 0.0, None
    for knapsack, optimum in cases:
        if process is None:
            pipe, other_end = multiprocessing.Pipe()
            process = multiprocessing.get_context("fork").Process(target=_serve, args=(solver, other_end))
            process.start()
        pipe.send((knapsack, limit))
        if not pipe.poll(limit + 2):  # some ignore their time limit
            process.kill()
            process, total = None, total + limit
            continue
        bits, is_claimed, seconds = pipe.recv()
        value, excess = map(float, knapsack.evaluate(bits))
        is_right = not excess and value >= (optimum or vc.solve_exact(knapsack).value) - 1e-4
        proved, wrong, total = (
            proved + (is_claimed and is_right),
            wrong + (is_claimed and not is_right),
            total + seconds,
        )
    if process:
        process.kill()
    return f"{proved} in {total:.3g} s" + f", {wrong} falsely" * (wrong > 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=5, help="for each instance; by default %(default)s s")
    limit, sets, rows = parser.parse_args().time_limit, instance_sets(), []
    for name in ("Jooken", "mknapcb1, every fifth"):  # compiles
        for knapsack, _ in sets[name][:2]:
            vc.solve_exact(knapsack, time_limit=1)
    for name, cases in sets.items():
        several = len(cases[0][0].items.capacities) > 1
        cells = ("" if several and "DP" in title else cell(solver, cases, limit) for title, solver in SOLVERS.items())
        rows.append([name, len(cases), *cells])
    print(f"{processor()}; at most {limit:g} s for each instance\n")
    print(markdown_table(["Instances", "Count", *SOLVERS], rows))


if __name__ == "__main__":
    main()
