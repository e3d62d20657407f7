"""The checks of correctness. Each compares a kernel with the torch code that defines it, on a small problem."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from ... import rules
from ...core.config import Config
from ...engines import choose_engine, self_check
from ...engines.gpu.tiling import Layout, all_tilings
from ...engines.pooling import PoolingEngine, Variant
from ...engines.self_check import WrongResultError
from ...problems.classifiers.fitness import DEFAULT_WORKSPACE, MODELS, Model
from ...problems.classifiers.folds import Folds
from ...problems.classifiers.gpu.self_check import check_kernels
from ...problems.knapsack import Knapsack
from ...problems.problem import Problem
from ...sweeps.run import sweep
from . import examples

_ITERATIONS = 20
_PLAIN = Config("VT2", iterations=_ITERATIONS)
_OPTIONS = {"topology": "ring", "kick": True, "swap": 0.5, "mutation": 1, "accept_ties": True}
_LAYOUTS = {
    Layout.BY_PARTICLE: "a thread per particle",
    Layout.BY_SWARM: "a program per swarm",
    Layout.SPREAD: "many programs per swarm",
}


class Check(NamedTuple):
    title: str
    run: Callable[[], None]  # raises if it does not pass


def checks_on(device: torch.device, has_triton: bool) -> Iterator[Check]:
    if device.type == "cpu":
        yield from _identical_runs(device, "numba")
        for name in MODELS:
            yield Check(f"Kernel of the model {name}", partial(_check_model, name))
        return
    if has_triton:
        yield from _gpu_kernels(device)
        yield from _identical_runs(device, "triton")
    yield from _identical_runs(device, "torch")


def _gpu_kernels(device: torch.device) -> Iterator[Check]:
    def check_rounds(variant: Variant) -> None:
        self_check.check_rounds(cast(PoolingEngine, choose_engine("triton", device)), variant, device)

    variants = [Variant(*each) for each in itertools.product(all_tilings(True), (torch.int32, torch.int64))]
    variants += [Variant(tiling, None) for tiling in all_tilings(False)]
    for variant in variants:
        yield Check(_title_of(variant), partial(check_rounds, variant))
    yield Check("Kernel of Dist_eff", lambda: self_check.check_jumps(choose_engine("triton", device), device))
    yield Check("Kernels of 5-NN", partial(check_kernels, 5, device))


def _title_of(variant: Variant) -> str:
    tiling = variant.tiling
    work = "objectives" if variant.number_type is None else f"{8 * variant.number_type.itemsize}-bit knapsacks"
    layout = "a thread per constraint" if tiling.repairs_by_constraint else _LAYOUTS[tiling.layout]
    return f"Kernel of {work}, {layout}, tile {tiling.rows} x {tiling.bits}"


def _identical_runs(device: torch.device, engine: str) -> Iterator[Check]:
    with_options = Config("VT2", iterations=_ITERATIONS, **_OPTIONS)  # type: ignore[arg-type]
    with_repair = Config("VT2", iterations=_ITERATIONS, repair=True)
    cases: dict[str, tuple[Callable[[], Problem], list[Config]]] = {
        "VT2 on a knapsack": (partial(Knapsack.random, "UCI", 100, 0), [_PLAIN, with_options]),
        "VT2 with repair": (partial(examples.multidimensional_knapsack, 40, 10), [with_repair]),
        "VT2 on a torch objective": (_constrained_problem, [_PLAIN, with_options]),
        "VT2 on feature selection": (partial(examples.feature_selection, 40, 35), [_PLAIN]),
        "An update rule": (
            partial(Knapsack.random, "UCI", 100, 0),
            [Config(rule=rules.sticky, iterations=_ITERATIONS)],
        ),
    }
    for title, (make_problem, configs) in cases.items():
        run = partial(_compare_runs, make_problem, configs, device, engine)
        yield Check(f"{title}: the {engine} engine equals the torch engine on the CPU", run)


def _compare_runs(
    make_problem: Callable[[], Problem], configs: list[Config], device: torch.device, engine: str
) -> None:
    def outcome(device: torch.device, engine: str) -> dict[str, Tensor]:
        results = sweep(make_problem(), configs, 2, 0, ["best", "dist_eff"], device, engine)
        return {"best_bits": results.best_bits, "violation": results.violation, **results.curves}

    found = outcome(device, engine)
    for name, expected in outcome(torch.device("cpu"), "torch").items():
        if not np.array_equal(found[name].numpy(), expected.numpy(), equal_nan=True):
            raise WrongResultError(f"the runs differ in {name}")


def _constrained_problem() -> Problem:
    return Problem(lambda bits: bits[:, ::2].sum(1), 70, violation=lambda bits: bits[:, :9].sum(1) - 3, max_ones=30)


def _check_model(name: str) -> None:
    features, classes = examples.dataset(60, 20)
    fitness = Model(name).fitness(features, classes, Folds.stratified(classes, 5, seed=0), penalty=0.01)
    bits = torch.from_numpy(np.random.RandomState(0).random((30, 20)) < 0.5)
    if fitness.native() is None:
        raise RuntimeError("Numba could not compile it")
    if not torch.equal(fitness(bits), fitness.by_tensors(bits, DEFAULT_WORKSPACE)):
        raise WrongResultError("it disagrees with the tensor operations")
