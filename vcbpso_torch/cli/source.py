"""What the command needs to know of a kind of problem."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..problems.problem import Problem


class Optimum(NamedTuple):
    value: float | None
    note: str  # says what it is and where it comes from, or why there is none


class Source(NamedTuple):
    """A way to name problems of one kind on the command line."""

    add_arguments: Callable[[argparse.ArgumentParser], None]
    read: Callable[[argparse.Namespace], list[Any]]  # the problems that the arguments name, if any
    how_to_name: str  # the advice for a user who has named no problem
    find_optimum: Callable[[Any], Optimum]  # for a problem that states none
    if_infeasible: str = "so the constraints may be too tight"  # the advice when no run finds a feasible solution
    notes: Callable[[Any], Sequence[str]] = lambda problem: ()  # on how it was read


class Instance(NamedTuple):
    problem: Problem
    source: Source
