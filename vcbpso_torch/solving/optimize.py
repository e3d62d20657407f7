"""One answer to one problem."""

from typing import Unpack

from ..problems.calls import BitFunction
from ..problems.problem import Problem
from ..solution import Solution
from .options import Options
from .run import run_search


def maximize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Search for the bits of the highest value, with settings chosen for the problem's size and the budget.

    From 300 bits on, it also looks for answers that are sparse or nearly full.

    Ctrl-C returns the best so far, with the stop reason "interrupted". Any other exception carries it in its attribute
    `solution`. The options from `batched` to `name` go with a function; a `Problem` brings its own. A `Knapsack` takes
    no `cache`, `surrogate`, `checkpoint` or `executor`.

    Args:
        objective: a function of bool [N, n_bits] -> [N], or a `Problem` such as a `Knapsack`.
        n_bits: the length of a candidate, for a function.
        budget: the most candidates to evaluate. By default it is 20,000. A knapsack gets 200,000 up to 5,000 items,
            and 10⁹ / items beyond. With a `config`, it is what that config's rounds take.
        seed: with None, one is drawn and kept in the solution.

    Keyword Args:
        config (Config): the settings of one swarm, to run in place of our own search. With a budget, `iterations` is
            set to fit it.
        batched (bool): if False, the functions take one candidate, bool [n_bits], at a time.
        numpy (bool): give the functions a NumPy int64 array of zeros and ones, in place of a bool tensor.
        violation (Callable): gives how far each candidate is from feasible; 0 or less is feasible. It may have a
            column for each constraint.
        repair (Callable): maps candidates to those to evaluate instead.
        min_ones (int): the fewest ones in any candidate that is evaluated.
        max_ones (int): the most ones in any candidate that is evaluated.
        args (tuple): further arguments of the functions, after the bits.
        name (str): what a checkpoint knows the function by, in place of its code and all the data that it reaches.
        initial (ArrayLike): bits [n_bits] or [k, n_bits] to start from. They are evaluated first.
        cache (bool): never evaluate the same bits twice. Only real evaluations count toward the budget.
        time_limit (float): stop after this many seconds.
        target (float): stop at a feasible value at least this good.
        patience (int): stop after this many rounds without improvement.
        callback (Callable): gets the best `Solution` after each round, and stops the search by returning True.
        device (str): where the swarm and the objective's input live; by default the CPU, which suits one small swarm.
        engine (str): "auto", "torch", "numba" or "triton".
        progress (bool): show a progress bar.
        surrogate (bool): let a model of the objective pick which moves to evaluate. By default it does at budgets up
            to 500, unless there is a `config`.
        checkpoint (str): a file that keeps every evaluation. The same call then goes on where it was stopped, and one
            with a larger budget goes further.
        executor (Executor): a `concurrent.futures.Executor` or a Dask client, whose workers share each round's
            evaluations.

    Returns:
        The best candidate, with its value, the evaluations spent and why the search stopped.

    Examples:
        >>> gains = torch.tensor([3.0, -1.0, 2.0, -4.0])
        >>> solution = vc.maximize(lambda bits: bits.float() @ gains, n_bits=4, budget=50, seed=0)
        >>> solution.value, solution.indices
        (5.0, [0, 2])
    """
    return run_search(objective, n_bits, "maximize", budget, seed, options)


def minimize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Search for the bits of the lowest value, as `maximize` does for the highest.

    Args:
        objective: a function of bool [N, n_bits] -> [N], or a `Problem` whose direction is "minimize".
        n_bits: the length of a candidate, for a function.
        budget: the most candidates to evaluate; by default 20,000, or 3,000 for a `FeatureSelection`. With a `config`,
            it is what its rounds take.
        seed: with None, one is drawn and kept in the solution.

    Keyword Args:
        config (Config): the settings of one swarm, to run in place of our own search.
        batched (bool): if False, the functions take one candidate at a time.
        numpy (bool): give the functions a NumPy int64 array of zeros and ones, in place of a bool tensor.
        violation (Callable): gives how far each candidate is from feasible; 0 or less is feasible. It may have a
            column for each constraint.
        repair (Callable): maps candidates to those to evaluate instead.
        min_ones (int): the fewest ones in any candidate that is evaluated.
        max_ones (int): the most ones in any candidate that is evaluated.
        args (tuple): further arguments of the functions, after the bits.
        name (str): what a checkpoint knows the function by.
        initial (ArrayLike): bits [n_bits] or [k, n_bits] to start from.
        cache (bool): never evaluate the same bits twice.
        time_limit (float): stop after this many seconds.
        target (float): stop at a feasible value at most this high.
        patience (int): stop after this many rounds without improvement.
        callback (Callable): gets the best `Solution` after each round, and stops the search by returning True.
        device (str): where the swarm and the objective's input live; by default the CPU.
        engine (str): "auto", "torch", "numba" or "triton".
        progress (bool): show a progress bar.
        surrogate (bool): let a model of the objective pick which moves to evaluate; by default at budgets up to 500,
            but not for a `FeatureSelection`.
        checkpoint (str): a file that keeps every evaluation, from which the same call resumes.
        executor (Executor): a `concurrent.futures.Executor` or a Dask client, whose workers share the evaluations.

    Returns:
        The best candidate, with its value, the evaluations spent and why the search stopped.

    Examples:
        >>> costs = torch.tensor([3.0, 1.0, 2.0, 4.0])
        >>> vc.minimize(lambda bits: bits.float() @ costs, n_bits=4, budget=50, seed=0, min_ones=2).indices
        [1, 2]
    """
    return run_search(objective, n_bits, "minimize", budget, seed, options)
