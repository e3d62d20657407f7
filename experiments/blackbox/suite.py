"""Black-box problems: one set on which the defaults are tuned, and another on which they are reported."""

import json
from collections.abc import Callable
from dataclasses import dataclass

import ioh
import numpy as np
from scipy import sparse

import vcbpso_torch as vc

from .. import peers
from ..common import OUT, data_folder, optima, proved_optimum

BUDGETS = (1_000, 5_000, 20_000)
SEEDS = 10
PEERS: dict[str, Callable] = {"PySwarms": peers.pyswarms, "(1+1) EA": peers.one_plus_one, "pymoo GA": peers.pymoo_ga}
_TUNING_PBO = {2: 64, 5: 400, 9: 49, 14: 144, 19: 196, 22: 64, 25: 64}  # function number: bits


@dataclass(frozen=True)
class Task:
    name: str
    n_bits: int
    objective: peers.Objective
    best_known: float | None = None

    def problem(self) -> vc.Problem:
        return vc.Problem(lambda bits: self.objective(bits.numpy()), self.n_bits, name=self.name)


def knapsack_task(knapsack: vc.Knapsack, name: str, best_known: float | None = None) -> Task:
    """The profit if the selection fits, else minus its excess weight. Every optimiser sees just this number."""
    profits, weights = knapsack.profits.double().numpy(), np.atleast_2d(knapsack.weights.double().numpy())
    capacity = np.asarray(knapsack.capacity)

    def objective(bits: np.ndarray) -> np.ndarray:
        chosen = bits.astype(float)
        excess = np.maximum(chosen @ weights.T - capacity, 0).sum(axis=1)
        return np.where(excess > 0, -excess, chosen @ profits)

    return Task(name, knapsack.n_bits, objective, best_known or proved_optimum(knapsack))


def qubo_task(name: str, n_bits: int, entries: np.ndarray, best_known: float | None = None) -> Task:
    """x'Qx for rows (i, j, q), with those off the diagonal counted twice."""
    i, j, q = entries.T
    matrix = sparse.csr_array((q * np.where(i == j, 1.0, 2.0), (i, j)), shape=(n_bits, n_bits))
    return Task(name, n_bits, lambda bits: ((matrix @ bits.T.astype(float)) * bits.T).sum(axis=0), best_known)


def max_cut_task(name: str, n_bits: int, edges: np.ndarray, best_known: float | None = None) -> Task:
    u, v, weight = edges.T
    return qubo_task(name, n_bits, np.hstack([[u, u, weight], [v, v, weight], [u, v, -weight]]).T, best_known)


def pbo_task(number: int, n_bits: int) -> Task:
    function = ioh.get_problem(number, instance=1, dimension=n_bits, problem_class=ioh.ProblemClass.PBO)
    name = f"F{number} {function.meta_data.name} {n_bits}"
    return Task(name, n_bits, lambda bits: np.array([function(row) for row in bits.astype(int).tolist()]))


def tuning_tasks() -> list[Task]:
    random = np.random.default_rng(0)

    def pairs(n_bits: int, count: int, low: int, high: int) -> np.ndarray:
        return np.column_stack([random.integers(n_bits, size=(count, 2)), random.integers(low, high + 1, count)])

    weights = random.integers(1, 1000, (3, 60))
    several = vc.Knapsack(weights.sum(axis=0) // 3 + random.integers(500, size=60), weights, weights.sum(axis=1) // 3)
    return [
        knapsack_task(vc.Knapsack.random("WCI", 200, seed=100), "WCI 200"),
        knapsack_task(vc.Knapsack.random("UCI", 600, seed=101, capacity_share=0.03), "tight UCI 600"),
        knapsack_task(several, "3 constraints 60"),
        max_cut_task("Max-Cut 500", 500, pairs(500, 2500, 1, 1)),
        qubo_task("QUBO 120", 120, pairs(120, 900, -100, 100)),
        *(pbo_task(number, n_bits) for number, n_bits in _TUNING_PBO.items()),
    ]


def report_tasks() -> list[Task]:
    folder = data_folder()
    known = optima(folder)
    generated = {"UCI 100": ("UCI", 100), "UCI 1000": ("UCI", 1000), "SCI 500": ("SCI", 500)}
    tasks = [knapsack_task(vc.Knapsack.random(*kind, seed=0), name) for name, kind in generated.items()]
    for file in (*(f"kp01/large_scale/knapPI_{kind}_1000_1000_1" for kind in (1, 3)), "orlib_mknap/mknapcb1.txt"):
        knapsack = vc.read_knapsacks(folder / file)[0]
        tasks.append(knapsack_task(knapsack, knapsack.name, known[file, 0]))
    edges = np.loadtxt(folder / "gset/g14.rud", skiprows=1, dtype=int) - [1, 1, 0]
    tasks.append(max_cut_task("G14", 800, edges, known["gset/g14.rud", 0]))
    numbers = np.array((folder / "orlib_bqp/bqp250.txt").read_text().split(), dtype=int)
    entries = numbers[3 : 3 + 3 * numbers[2]].reshape(-1, 3) - [1, 1, 0]
    tasks.append(qubo_task("bqp250#0", 250, entries, known["orlib_bqp/bqp250.txt", 0]))
    return tasks + [pbo_task(number, 100) for number in range(1, 26) if number not in _TUNING_PBO]


def peer_values(task: Task) -> dict[str, np.ndarray]:
    """Each peer's best values, [budgets, seeds]. None uses its budget, so one long run gives all three.

    The runs are slow, so they are kept in out/blackbox.
    """
    path = OUT / "blackbox" / f"{task.name}.json"
    if not path.exists():
        found = {}
        for name, peer in PEERS.items():
            runs = [peer(task.objective, task.n_bits, max(BUDGETS), seed) for seed in range(SEEDS)]
            found[name] = [[float(values[:budget].max()) for values in runs] for budget in BUDGETS]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return {name: np.array(values) for name, values in json.loads(path.read_text()).items()}
