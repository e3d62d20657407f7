"""The arguments that name knapsacks."""

import argparse
import sys
import warnings
from typing import Any

from ..engines import ENGINES
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..problems.readers import FORMATS, read_knapsacks
from ..sweeps.studies import file_stems


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("instances")
    group.add_argument(
        "files", nargs="*", metavar="FILE", help="a benchmark file, or a table of items as CSV, Markdown, JSON or .xlsx"
    )
    group.add_argument("--random", nargs="+", metavar="KIND:ITEMS[:SEED]", help="generate one, such as UCI:100")
    group.add_argument("--index", nargs="+", type=int, help="only these instances of each file, counted from 0")
    group.add_argument("--format", choices=FORMATS, help="by default it is detected")
    group.add_argument("--capacity", nargs="+", help="for a table: a number for each weight column, or COLUMN=NUMBER")
    for role in ("profit", "weight", "name", "quantity"):
        more = {"weight": "; one for each capacity", "quantity": "; 'none' for one of each"}.get(role, "")
        help_ = f"the {role} column's title, or its position from 0{more}"
        group.add_argument(f"--{role}", nargs="+" if role == "weight" else None, metavar="COLUMN", help=help_)
    group.add_argument("--sheet", help="a workbook's sheet, by title or position from 0")
    group.add_argument("--keep-totals", action="store_true", default=None, help="a row of sums is an item too")
    group.add_argument("--encoding", help="for a code page other than Windows-1252")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if the numbers leave it open")
    parser.add_argument("--engine", choices=ENGINES, help="by default auto")


def read(options: argparse.Namespace) -> list[Knapsack]:
    knapsacks = []
    details = {"capacity": _capacity(options.capacity), "encoding": options.encoding, "decimal": options.decimal}
    details |= {name: getattr(options, name) for name in ("profit", "weight", "name", "sheet")}
    details |= {"quantity": options.quantity != "none" and options.quantity, "keep_totals": bool(options.keep_totals)}
    for path in options.files:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", UserWarning)
            found = read_knapsacks(path, options.format, **details)
        for doubt in doubts:
            warn(str(doubt.message))
        for index in options.index or range(len(found)):
            if not 0 <= index < len(found):
                raise ValueError(f"{path} has no instance {index}; it holds {len(found)}, counted from 0")
            knapsacks.append(found[index])
    knapsacks += map(_generated, options.random or [])
    if not knapsacks:
        raise ValueError("name a FILE, or generate an instance with --random UCI:100")
    return knapsacks


def named(options: argparse.Namespace) -> dict[str, Knapsack]:
    """Several go by their files' stems."""
    knapsacks = read(options)
    names = [knapsack.name for knapsack in knapsacks]
    return dict(zip(file_stems(names) if names[1:] else names, knapsacks, strict=True))


def printable(name: str) -> str:
    """A name from a file, without the control characters that would act on a terminal."""
    return "".join(character if character.isprintable() else " " for character in name)


def heading(problem: Problem) -> str:
    return printable(problem.heading())


def warn(message: str) -> None:
    print(f"vcbpso: warning: {printable(message)}", file=sys.stderr)


def check_optimum(knapsack: Knapsack, value: float) -> None:
    """A file's optimum is its own claim."""
    if knapsack.optimum is not None and value > knapsack.optimum * (1 + 1e-6):
        warn(f"{knapsack.name}: {value:.15g} beats the stated optimum, so that is wrong, and the percentages with it")


def _generated(text: str) -> Knapsack:
    kind, *numbers = text.split(":")
    if len(numbers) not in (1, 2) or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"--random must read like UCI:100 or SCI:500:7, got {text!r}")
    return Knapsack.random(kind.upper(), int(numbers[0]), int(numbers[1]) if len(numbers) == 2 else 0)


def _capacity(words: list[Any] | None) -> Any:
    if words is None:
        return None
    columns, _, texts = zip(*(str(word).rpartition("=") for word in words), strict=True)
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        raise ValueError(f"--capacity takes numbers such as 12.5, or COLUMN=12.5, got {words}") from None
    if any(columns) and not all(columns):
        raise ValueError(f"--capacity must name a column for all of its numbers or for none, got {words}")
    return dict(zip(columns, numbers, strict=True)) if any(columns) else numbers
