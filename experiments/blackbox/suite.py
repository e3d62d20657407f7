"""Black-box problems: one set on which the defaults are tuned, and another on which they are reported."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import ioh
import numpy as np
from scipy import sparse

import vcbpso_torch as vc

from .. import peers
from ..common import OUT, data_folder, optima, proved_optimum

BUDGETS = (60, 200, 1_000, 5_000, 20_000)
SEEDS = 5


class Peer(NamedTuple):
    """The slow ones get fewer seeds, smaller budgets and the smaller problems."""

    run: Callable[[peers.Objective, int, int, int], np.ndarray]
    seeds: int = SEEDS
    budget: int = max(BUDGETS)
    max_bits: float = math.inf


PEERS = {
    "GOMEA": Peer(peers.gomea),
    "(1+1) EA": Peer(peers.one_plus_one),
    "Sticky BPSO": Peer(peers.sticky_bpso),
    "PySwarms": Peer(peers.pyswarms, 2),
    "pymoo GA": Peer(peers.pymoo_ga, 2),
    "Lengler (1+1)": Peer(peers.lengler, 2, 1_000, 100),
    "Optuna TPE": Peer(partial(peers.optuna_sampler, "TPESampler"), 1, 200, 100),
    "Optuna GP": Peer(partial(peers.optuna_sampler, "GPSampler"), 1, 60, 100),
}
_REPORTED_PBO = (3, 7, 10, 13, 18, 20, 23, 24)
_TUNING_PBO = {2: 64, 5: 400, 9: 49, 14: 144, 19: 196, 22: 64, 25: 64}  # function number: bits


@dataclass(frozen=True)
class Task:
    name: str
    n_bits: int
    objective: peers.Objective
    best_known: float | None = None

    def disguised(self, seed: int) -> "Task":
        """With the bits shuffled and some flipped, so that no order or side helps."""
        random = np.random.default_rng([seed, self.n_bits])
        order, flips = random.permutation(self.n_bits), random.random(self.n_bits) < 0.5
        return replace(self, objective=lambda bits: self.objective(bits[:, order].astype(bool) ^ flips))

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


def trap_task(size: int, blocks: int) -> Task:
    """Each block leads away from its optimum, all ones."""

    def objective(bits: np.ndarray) -> np.ndarray:
        ones = bits.reshape(len(bits), blocks, size).sum(axis=2)
        return np.where(ones == size, size, size - 1 - ones).sum(axis=1).astype(float)

    return Task(f"traps of {size}", size * blocks, objective, size * blocks)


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
        trap_task(4, 30),
        trap_task(6, 10),
        *(pbo_task(number, n_bits) for number, n_bits in _TUNING_PBO.items()),
    ]


def report_tasks() -> list[Task]:
    folder = data_folder()
    known = optima(folder)
    tasks = [knapsack_task(vc.Knapsack.random("UCI", 100, seed=0), "UCI 100")]
    several = vc.read_knapsacks(folder / "orlib_mknap/mknapcb1.txt")[0]
    tasks.append(knapsack_task(several, several.name, known["orlib_mknap/mknapcb1.txt", 0]))
    edges = np.loadtxt(folder / "gset/g14.rud", skiprows=1, dtype=int) - [1, 1, 0]
    tasks.append(max_cut_task("G14", 800, edges, known["gset/g14.rud", 0]))
    numbers = np.array((folder / "orlib_bqp/bqp250.txt").read_text().split(), dtype=int)
    entries = numbers[3 : 3 + 3 * numbers[2]].reshape(-1, 3) - [1, 1, 0]
    tasks.append(qubo_task("bqp250#0", 250, entries, known["orlib_bqp/bqp250.txt", 0]))
    return tasks + [pbo_task(number, 100) for number in _REPORTED_PBO]


def further_tasks() -> list[Task]:
    """Held out as well, for comparisons that need no slow peer."""
    folder = data_folder()
    known = optima(folder)
    tasks = [knapsack_task(vc.Knapsack.random(k, n, seed=0), f"{k} {n}") for k, n in (("UCI", 1000), ("SCI", 500))]
    for file in (f"kp01/large_scale/knapPI_{kind}_1000_1000_1" for kind in (1, 3)):
        tasks.append(knapsack_task(vc.read_knapsacks(folder / file)[0], file, known[file, 0]))
    return tasks + [pbo_task(number, 100) for number in range(1, 26) if number not in {*_TUNING_PBO, *_REPORTED_PBO}]


def peer_values(task: Task, name: str, seed: int) -> list[float]:
    """A peer's best value at each budget that it is given. None plans by its budget, so one long run gives them all.

    The runs are slow, so they are kept in out/blackbox.
    """
    (peer, _, most, _), path = PEERS[name], OUT / "blackbox" / f"{task.name} {name} {seed}.json"
    if not path.exists():
        values = peer(task.disguised(seed).objective, task.n_bits, most, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([float(values[:budget].max()) for budget in BUDGETS if budget <= most]))
    return json.loads(path.read_text())
