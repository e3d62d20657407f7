"""A single optimisation of one problem."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

from .._support.devices import Device
from .._support.files import PathLike
from ..core.config import Config
from ..core.solution import Solution
from ..problems.calling.calls import BitFunction
from ..problems.problem import Problem
from .objective import ProblemObjective
from .options import Options, as_problem
from .run import run_search


def maximize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    *,
    config: Config | None = None,
    batched: bool = True,
    numpy: bool = False,
    violation: BitFunction | None = None,
    repair: BitFunction | None = None,
    min_ones: int = 0,
    max_ones: int | None = None,
    args: Sequence[Any] = (),
    name: str | None = None,
    initial: Any = None,
    cache: bool = False,
    time_limit: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    callback: Callable[[Solution], Any] | None = None,
    device: Device | None = None,
    engine: str = "auto",
    progress: bool = False,
    surrogate: bool | None = None,
    checkpoint: PathLike | None = None,
    executor: Any = None,
) -> Solution:
    """Search for the bit string with the highest objective value.

    **By default this is a hybrid search, and not the paper's algorithm.** To run the paper's velocity-corrected binary
    PSO and nothing else, pass `config=Config()`. The solution's `algorithm` is then "bpso", and otherwise "hybrid".

    The hybrid chooses its stages from the number of bits and the budget:

    - Up to 500 evaluations, it is surrogate-assisted PSO: a Gaussian process selects the candidates to evaluate.
    - With a larger budget, it alternates between corrected binary PSO, an adaptive-penalty local search (if there are
      constraints), a genetic algorithm with uniform crossover, and restarts with optimal mixing.
    - From 300 bits on, an initial design and late-acceptance hill climbing first try sparse and nearly full candidates.
    - For a `Knapsack`, it is corrected binary PSO with a greedy start, greedy repair and mutation.

    After Ctrl-C, the best solution so far is returned with the stop reason "interrupted". Any other exception has that
    solution in its attribute `solution`. The options from `batched` to `name` apply only to a function, because a
    `Problem` has its own. A `Knapsack` does not accept `cache`, `surrogate`, `checkpoint` or `executor`.

    Args:
        objective: a function that takes a bool tensor [N, n_bits] and returns N numbers, or a `Problem`.
        n_bits: the length of a candidate. It is required if `objective` is a function.
        budget: the maximum number of evaluations. The default is 20,000. For a knapsack it is 200,000 up to 5,000
            items, and 10⁹ / items above that. With a `config`, it is particles × (iterations + 1).
        seed: the random seed. With None, a seed is drawn and stored in the solution.
        config: run one swarm with these settings instead of the hybrid. If you also give a `budget`, the number of
            iterations is set to match it.
        batched: if False, the functions take one candidate, bool [n_bits], at a time.
        numpy: if True, the functions get a NumPy int64 array of zeros and ones instead of a bool tensor.
        violation: a function that returns each candidate's constraint violation, where 0 or less is feasible. It may
            return one column for each constraint.
        repair: a function that maps candidates to the candidates that are evaluated instead.
        min_ones: the minimum number of ones in every evaluated candidate (a cardinality constraint).
        max_ones: the maximum number of ones in every evaluated candidate.
        args: extra arguments that the functions get after the bits.
        name: a name that identifies the objective in a checkpoint. With a name, the library no longer checks whether
            the objective has changed.
        initial: one or more candidates, [n_bits] or [k, n_bits], to evaluate first.
        cache: if True, no candidate is evaluated twice. A cache hit does not count toward the budget.
        time_limit: stop after this many seconds.
        target: stop when a feasible candidate has at least this value.
        patience: stop after this many iterations without improvement.
        callback: a function that gets the best `Solution` after each iteration. If it returns True, the search stops.
        device: the device of the swarm and of the objective's input. The default is the CPU, which suits one swarm.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        surrogate: whether a Gaussian-process surrogate selects the candidates to evaluate. By default it does so for
            budgets up to 500, unless there is a `config`.
        checkpoint: a file that stores every evaluation. Repeat the call to resume an interrupted search, or repeat it
            with a larger budget to continue a finished one.
        executor: a `concurrent.futures.Executor` or a Dask client that evaluates the candidates in parallel.

    Returns:
        The best candidate, with its value, the number of evaluations and the reason why the search stopped.

    Examples:
        >>> gains = torch.tensor([3.0, -1.0, 2.0, -4.0])
        >>> solution = vc.maximize(lambda bits: bits.float() @ gains, n_bits=4, budget=50, seed=0)
        >>> solution.value, solution.indices, solution.algorithm
        (5.0, [0, 2], 'hybrid')
        >>> vc.maximize(lambda bits: bits.float() @ gains, n_bits=4, seed=0, config=vc.Config()).algorithm
        'bpso'
    """
    return _optimize("maximize", **locals())


def minimize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    *,
    config: Config | None = None,
    batched: bool = True,
    numpy: bool = False,
    violation: BitFunction | None = None,
    repair: BitFunction | None = None,
    min_ones: int = 0,
    max_ones: int | None = None,
    args: Sequence[Any] = (),
    name: str | None = None,
    initial: Any = None,
    cache: bool = False,
    time_limit: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    callback: Callable[[Solution], Any] | None = None,
    device: Device | None = None,
    engine: str = "auto",
    progress: bool = False,
    surrogate: bool | None = None,
    checkpoint: PathLike | None = None,
    executor: Any = None,
) -> Solution:
    """Search for the bit string with the lowest objective value. `maximize` describes the method and the options.

    **By default this is a hybrid search, and not the paper's algorithm.** To run the paper's velocity-corrected binary
    PSO and nothing else, pass `config=Config()`.

    Args:
        objective: a function that takes a bool tensor [N, n_bits] and returns N numbers, or a `Problem` whose direction
            is "minimize".
        n_bits: the length of a candidate. It is required if `objective` is a function.
        budget: the maximum number of evaluations. The default is 20,000, or 3,000 for a `FeatureSelection`. With a
            `config`, it is particles × (iterations + 1).
        seed: the random seed. With None, a seed is drawn and stored in the solution.
        config: run one swarm with these settings instead of the hybrid.
        batched: if False, the functions take one candidate at a time.
        numpy: if True, the functions get a NumPy int64 array of zeros and ones instead of a bool tensor.
        violation: a function that returns each candidate's constraint violation, where 0 or less is feasible.
        repair: a function that maps candidates to the candidates that are evaluated instead.
        min_ones: the minimum number of ones in every evaluated candidate.
        max_ones: the maximum number of ones in every evaluated candidate.
        args: extra arguments that the functions get after the bits.
        name: a name that identifies the objective in a checkpoint, instead of its code and data.
        initial: one or more candidates, [n_bits] or [k, n_bits], to evaluate first.
        cache: if True, no candidate is evaluated twice.
        time_limit: stop after this many seconds.
        target: stop when a feasible candidate has at most this value.
        patience: stop after this many iterations without improvement.
        callback: a function that gets the best `Solution` after each iteration. If it returns True, the search stops.
        device: the device of the swarm and of the objective's input. The default is the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        surrogate: whether a Gaussian-process surrogate selects the candidates to evaluate. By default it does so for
            budgets up to 500, unless there is a `config` or the problem is a `FeatureSelection`.
        checkpoint: a file that stores every evaluation. Repeat the call to resume the search.
        executor: a `concurrent.futures.Executor` or a Dask client that evaluates the candidates in parallel.

    Returns:
        The best candidate, with its value, the number of evaluations and the reason why the search stopped.

    Examples:
        >>> costs = torch.tensor([3.0, 1.0, 2.0, 4.0])
        >>> vc.minimize(lambda bits: bits.float() @ costs, n_bits=4, budget=50, seed=0, min_ones=2).indices
        [1, 2]
    """
    return _optimize("minimize", **locals())


def _optimize(
    direction: str,
    objective: BitFunction | Problem,
    n_bits: int | None,
    budget: int | None,
    seed: int | None,
    **options: Unpack[Options],
) -> Solution:
    problem = as_problem(objective, n_bits, direction, options)
    return run_search(ProblemObjective(problem, options), budget, seed, options)
