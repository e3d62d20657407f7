"""A problem: a user's objective and its constraints, or the base of a new kind."""

import math
import numbers
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from torch import Tensor

from .._support.checks import as_bits, direction_sign, ones_range, switch, whole
from .._support.identity import version_1
from .._support.identity.fingerprint import Identity
from ..core.config import Config
from ..core.entries import DEFAULT_BUDGET
from ..engines.state import Compiled
from .calling.calls import BitFunction
from .calling.compiled import is_compiled, typed
from .scoring import ByEvaluate, ByFunctions, Scoring, refuse_greedy_repair
from .stored import StoredProblem, checked_arrays, digest_of


class Problem:
    """A function of bit strings to maximise or minimise.

    Each function gets its own copy of the bits, and may edit it. A function compiled with `numba.njit` gets NumPy
    arrays. If all the functions are compiled, and `batched` and `numpy` are False, the CPU engine calls them from its
    kernel, on all threads.

    To define a problem class, subclass this and override `evaluate`. The subclass may also set `optimum`, and override
    `defining_arrays`, `starting_bits`, `default_budget` and `default_config`.

    Args:
        objective: bool [N, n_bits] -> [N], as torch, NumPy or Python numbers. NaN marks an invalid candidate.
            A subclass that overrides `evaluate` needs none.
        n_bits: the length of a candidate.
        direction: "maximize" or "minimize".
        batched: if False, all three functions take one candidate, bool [n_bits], at a time.
        numpy: if True, all three functions get a NumPy int64 array of zeros and ones, on any device. So does an
            `evaluate` of your own.
        violation: returns each candidate's constraint violation, where 0 or less is feasible. It may have a column
            for each constraint, [N, constraints]. The positive values in each row are then summed.
        repair: maps candidates to those to evaluate instead. The particles move there.
        min_ones: the minimum number of ones in any candidate that is evaluated.
        max_ones: the maximum number of ones in any candidate that is evaluated.
        name: names the problem in results; by default the objective's name, or else the class's. If you give a
            name, checkpoints no longer check whether the code and data of the functions have changed.
        args: further arguments of all three functions, after the bits.

    Attributes:
        optimum: the best possible value, or None. Results keep it, and give percentages of it.

    Examples:
        >>> problem = vc.Problem(lambda bits: bits.sum(1), 8, max_ones=5)
        >>> vc.maximize(problem, budget=600, seed=0).value
        5.0
    """

    args: tuple = ()
    numpy = False
    optimum: float | None = None

    def __init__(
        self,
        objective: BitFunction | None = None,
        n_bits: int | None = None,
        direction: str = "maximize",
        *,
        batched: bool = True,
        numpy: bool = False,
        violation: BitFunction | None = None,
        repair: BitFunction | None = None,
        min_ones: int = 0,
        max_ones: int | None = None,
        name: str | None = None,
        args: Sequence[Any] = (),
    ) -> None:
        for role, function in {"objective": objective, "violation": violation, "repair": repair}.items():
            if function is not None and not callable(function):
                raise TypeError(f"{role} must be a function, got {function!r:.80}")
        if not isinstance(args, tuple | list):
            raise TypeError(f"args must be a tuple, got {args!r:.80}; for one argument write args=(data,)")
        direction_sign(direction)
        self.args = tuple(args)
        self.objective: Any = objective
        self.n_bits = whole("n_bits", n_bits, 1)
        self.direction = direction
        self.batched = batched
        self.numpy = switch("numpy", numpy)
        self.violation = violation
        self.repair = repair
        self.min_ones, self.max_ones = ones_range(self.n_bits, min_ones, max_ones)
        self.name: str = name or default_name(self)
        self._made_up_name = None if name else self.name
        if objective is None and not has_own_evaluate(self, Problem):
            raise TypeError("objective must be a function, got None; only a subclass with its own evaluate needs none")

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_bits={self.n_bits}, direction={self.direction!r})"

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """Evaluate candidates as they are, without repair.

        If a subclass overrides this, every search and sweep calls the override. It gets bool [N, n_bits] on
        the search's device, and returns torch, NumPy or Python numbers. It may return the values alone; the
        `violation` function, if there is one, then gives the violations.

        Args:
            bits: zeros and ones, [N, n_bits].

        Returns:
            The values and the violations, each float64 [N]. A violation of 0 is feasible.
        """
        if self.objective is None:
            raise TypeError(f"{self!r} has no objective, so its evaluate cannot call Problem.evaluate")
        return ByFunctions(self, None).outcomes(as_bits("bits", bits))

    def defining_arrays(self) -> Mapping[str, Any]:
        """The data that distinguish this instance from other instances of its class.

        Results keep them as `problem_arrays`, and both kinds of checkpoint refuse an instance with other data.

        Returns:
            Arrays, tensors or numbers by name; by default none.
        """
        return {}

    def starting_bits(self) -> Any:
        """Good candidates, which `maximize` and `minimize` evaluate first unless they are given a `config`.

        Returns:
            Zeros and ones, [n_bits] or [k, n_bits]; by default None. A small budget evaluates only the first ones.
        """
        return None

    def default_budget(self) -> int:
        """The budget of `maximize` and `minimize` if they are given neither a `budget` nor a `config`.

        Returns:
            A number of evaluations; by default 20,000.
        """
        return DEFAULT_BUDGET

    def default_config(self) -> Config | None:
        """The settings that `maximize` and `minimize` use if they are given no `config`.

        Returns:
            The settings of one swarm, whose `iterations` are then fitted to the budget. The default is None,
                which selects the hybrid search.
        """
        return None

    # The rest is what the library asks of a problem. The built-in kinds override it.

    def how_scored(self, greedy_repair: bool = False) -> Scoring:
        """`greedy_repair` is a config's `repair`. It raises if the problem has no such thing."""
        refuse_greedy_repair(greedy_repair)
        if has_own_evaluate(self, Problem):
            return ByEvaluate(self, self.repair)
        return ByFunctions(self, self.repair)

    def varies_by_run(self) -> bool:
        """Whether each run of a sweep has an instance of its own."""
        return False

    def instance_of_run(self, run: int) -> Self:
        """The instance that a run of a sweep optimises.

        Args:
            run: the number of the run, from 0.

        Returns:
            The problem itself. A `FeatureSelection` with `resplit=True` gives a copy with that run's split.
        """
        return self

    def compiled(self) -> Compiled | None:
        """The functions, if an engine can call them from compiled code."""
        if self.batched or self.numpy or self.objective is None:
            return None
        if not all(map(is_compiled, self._functions().values())):
            return None
        arguments = typed("objective", self.objective, self.args, 1).arguments
        if self.violation is not None and not typed("violation", self.violation, self.args, 1).gives_one_number:
            return None
        if self.repair is not None and not typed("repair", self.repair, self.args, 1).gives_a_vector:
            return None
        return Compiled(self.objective, self.violation, self.repair, arguments)

    def heading(self) -> str:
        """One line about it, for the command."""
        return f"{self.name}: {self.n_bits} bits"

    def names_of_ones(self, bits: np.ndarray) -> tuple[str, ...]:
        """What a solution calls them, or nothing."""
        return ()

    def stored_form(self) -> StoredProblem:
        """Its data, as results keep them."""
        return StoredProblem(kind=None, arrays=checked_arrays(self.defining_arrays()), details={})

    def results_record(self) -> dict[str, Any]:
        """Its description, as results keep it in `problem`."""
        functions = {"violation": self.violation is not None, "repair": self.repair is not None}
        return basic_record(self) | functions | _arrays_digest(self, "digest")

    def name_for_checkpoints(self) -> str | None:
        """The name, if it is of the user's choice. Checkpoints then go by that, and not by what it holds."""
        made_up = vars(self).get("_made_up_name", default_name(self))  # a pickle of an earlier release has none
        return None if self.name == made_up else self.name

    def held_for_checkpoints(self) -> dict[str, Any]:
        """The functions and the data that give its values."""
        evaluate = self.evaluate if has_own_evaluate(self, Problem) else None
        return {**self._functions(), "evaluate": evaluate, "args": self.args}

    def sweep_identity(self) -> dict[str, Any]:
        """What a sweep's checkpoint compares, with or without a name."""
        return {key: value for key, value in self.results_record().items() if key != "name"}

    def search_identity(self) -> Identity:
        """What a search's checkpoint knows it by."""
        functions = self._functions()
        settings: dict[str, Any] = {"functions": list(functions)} | _arrays_digest(self, "arrays")
        name = self.name_for_checkpoints()
        if name is None:  # the same code may mean something else on integers
            settings["numpy"] = self.numpy
        older = partial(version_1.problem_identity, list(functions.values()), self.args)
        return Identity(settings, name, self.held_for_checkpoints(), older)

    def _functions(self) -> dict[str, BitFunction]:
        roles = {"objective": self.objective, "violation": self.violation, "repair": self.repair}
        return {role: function for role, function in roles.items() if function is not None}


def has_own_evaluate(problem: Problem, kind: type[Problem]) -> bool:
    """Whether a subclass, or the object itself, has put another `evaluate` in the place of this kind's."""
    if getattr(problem.evaluate, "__func__", None) is kind.evaluate:
        return False
    # One that was handed in as the objective may rely on being called as an objective is.
    is_the_objective = problem.objective == problem.evaluate
    return not is_the_objective or (problem.batched and not problem.args)


def known_optimum(problem: Problem) -> float | None:
    """A subclass may use the name `optimum` for something else, such as the best bits. That does not count."""
    optimum: Any = problem.optimum
    if isinstance(optimum, Tensor | np.ndarray) and math.prod(optimum.shape) == 1:
        optimum = optimum.item()
    if isinstance(optimum, numbers.Real) and math.isfinite(optimum):
        return float(optimum)
    return None


def basic_record(problem: Problem) -> dict[str, Any]:
    """What results record of every kind."""
    return {name: getattr(problem, name) for name in ("name", "n_bits", "direction", "min_ones", "max_ones")}


def _arrays_digest(problem: Problem, key: str) -> dict[str, str]:
    arrays = checked_arrays(problem.defining_arrays())
    return {key: digest_of(arrays)} if arrays else {}


def default_name(problem: Problem) -> str:
    if problem.objective is None:
        return type(problem).__name__
    return str(getattr(problem.objective, "__name__", type(problem.objective).__name__))
