"""The problems that a command is given, of whatever kind."""

import argparse
import sys
from collections.abc import Sequence

from .._support.checks import direction_sign
from ..engines import ENGINES
from ..problems.problem import Problem, known_optimum
from ..sweeps.checkpoints.folders import file_stems
from .datasets import DATASETS
from .knapsacks import KNAPSACKS
from .source import Instance, Optimum, Source
from .terminal import printable, warn

SOURCES = (KNAPSACKS, DATASETS)
_ROUNDING = 1e-6  # a file may state its optimum with fewer digits


def add_arguments(parser: argparse.ArgumentParser, sources: Sequence[Source]) -> None:
    for source in sources:
        source.add_arguments(parser)
    add_file_arguments(parser)
    parser.add_argument(
        "--engine",
        type=str.lower,
        choices=ENGINES,
        help="the implementation to run; by default auto, the fastest available",
    )


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files").add_argument
    add("--sheet", help="the sheet of a workbook, by name or by position from 0")
    add("--encoding", help="the text encoding; needed only for a code page other than Windows-1252")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal separator, '.' or ',', if it is ambiguous")


def read(options: argparse.Namespace, sources: Sequence[Source]) -> list[Instance]:
    found = [Instance(problem, source) for source in sources for problem in source.read(options)]
    if not found:
        raise ValueError("; or ".join(source.how_to_name for source in sources))
    return found


def named(options: argparse.Namespace) -> dict[str, Instance]:
    """Several go by names that can be those of files."""
    found = read(options, SOURCES)
    names = [instance.problem.name for instance in found]
    if len(names) > 1:
        names = file_stems(names)
    return dict(zip(names, found, strict=True))


def problems_of(instances: dict[str, Instance]) -> dict[str, Problem]:
    return {name: instance.problem for name, instance in instances.items()}


def heading(problem: Problem) -> str:
    return printable(problem.heading())


def print_notes(instances: dict[str, Instance]) -> None:
    """On how they were read. Those of one file mostly share theirs, so each is printed once."""
    names_by_note: dict[str, list[str]] = {}
    for name, instance in instances.items():
        for note in instance.source.notes(instance.problem):
            names_by_note.setdefault(note, []).append(name)
    for note, (first, *others) in names_by_note.items():
        more = f" and {len(others):,} more" if others else ""
        print(printable(f"vcbpso: {first}{more}: {note}"), file=sys.stderr)


def optimum_of(instance: Instance) -> Optimum:
    stated = known_optimum(instance.problem)
    if stated is None:
        return instance.source.find_optimum(instance.problem)
    return Optimum(stated, f"optimum {stated:.15g} (from the file)")


def check_optimum(problem: Problem, values: Sequence[float]) -> None:
    """A file's optimum is its own claim, so warn if a feasible value beats it."""
    stated = known_optimum(problem)
    if stated is None or not values:
        return
    sign = direction_sign(problem.direction)
    best = max(values, key=lambda value: sign * value)
    if sign * (best - stated) > _ROUNDING * abs(stated):
        warn(f"{problem.name}: {best:.15g} beats the stated optimum, so that optimum and the percentages are wrong")
