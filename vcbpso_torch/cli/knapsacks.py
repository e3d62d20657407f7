"""The arguments that name knapsacks."""

import argparse
import sys
from typing import Any

from ..problems.knapsack import Knapsack
from ..readers.knapsacks import FORMATS, read_knapsacks
from ..solving.exact import solve_exact
from .source import Optimum, Source
from .terminal import warnings_printed

_EXACT_SECONDS = 20.0
_BY_NAME = "by name or by position from 0"


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("knapsack instances").add_argument
    add(
        "files", nargs="*", metavar="FILE", help="a benchmark file, or a table of items as CSV, Markdown, JSON or .xlsx"
    )
    add(
        "--random",
        nargs="+",
        metavar="KIND:ITEMS[:SEED]",
        help="generate an instance, such as UCI:100; UCI, WCI and SCI have uncorrelated, weakly and "
        "strongly correlated profits and weights",
    )
    add("--index", nargs="+", type=int, help="use only these instances of each file, counted from 0")
    add(
        "--format",
        type=str.lower,
        choices=FORMATS,
        metavar="FORMAT",
        help=f"the file format: {', '.join(FORMATS)}; by default it is detected",
    )
    add("--capacity", nargs="+", help="for a table: a number for each weight column, or COLUMN=NUMBER")
    add("--profit", metavar="COLUMN", help=f"the column of the profits, {_BY_NAME}")
    add("--weight", nargs="+", metavar="COLUMN", help=f"the columns of the weights, {_BY_NAME}")
    add("--name", metavar="COLUMN", help=f"the column of the item names, {_BY_NAME}")
    add("--quantity", metavar="COLUMN", help=f"the column of the quantities, {_BY_NAME}, or 'none'")
    add("--keep-totals", action="store_true", default=None, help="read a row of totals as an item")


def _read(options: argparse.Namespace) -> list[Knapsack]:
    capacity = _capacity(options.capacity)
    knapsacks = []
    for path in options.files:
        found = _read_file(path, capacity, options)
        for index in options.index or range(len(found)):
            if not 0 <= index < len(found):
                raise ValueError(f"{path} has no instance {index}; it holds {len(found)}, counted from 0")
            knapsacks.append(found[index])
    return knapsacks + [_generated(text) for text in options.random or []]


def _read_file(path: str, capacity: Any, options: argparse.Namespace) -> list[Knapsack]:
    with warnings_printed():
        return read_knapsacks(
            path,
            options.format,
            capacity=capacity,
            encoding=options.encoding,
            decimal=options.decimal,
            profit=options.profit,
            weight=options.weight,
            name=options.name,
            quantity=False if options.quantity == "none" else options.quantity,
            sheet=options.sheet,
            keep_totals=bool(options.keep_totals),
        )


def _generated(text: str) -> Knapsack:
    kind, *numbers = text.split(":")
    if len(numbers) not in (1, 2) or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"--random must have the form UCI:100 or SCI:500:7, got {text!r}")
    seed = int(numbers[1]) if len(numbers) == 2 else 0
    return Knapsack.random(kind, int(numbers[0]), seed)


def _capacity(words: list[Any] | None) -> list[float] | dict[str, float] | None:
    if words is None:
        return None
    columns = []
    numbers = []
    for word in words:
        column, _, number = str(word).rpartition("=")
        columns.append(column)
        try:
            numbers.append(float(number))
        except ValueError:
            raise ValueError(f"--capacity takes numbers such as 12.5, or COLUMN=12.5, got {words}") from None
    if not any(columns):
        return numbers
    if not all(columns):
        raise ValueError(f"--capacity must name a column for all of its numbers or for none, got {words}")
    return dict(zip(columns, numbers, strict=True))


def _prove_optimum(knapsack: Knapsack) -> Optimum:
    exact = solve_exact(knapsack, time_limit=_EXACT_SECONDS, progress=sys.stderr.isatty())
    if exact.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if exact.stop_reason != "optimal":
        bounds = f"from {exact.value:.15g} to {exact.upper_bound:.15g}"
        return Optimum(None, f"optimum not proved in {_EXACT_SECONDS:g} s ({bounds})")
    return Optimum(exact.value, f"optimum {exact.value:.15g} (solved exactly)")


KNAPSACKS = Source(
    add_arguments=_add_arguments,
    read=_read,
    notes=lambda knapsack: knapsack.notes,
    how_to_name="name a FILE, or generate an instance with --random UCI:100",
    find_optimum=_prove_optimum,
    if_infeasible="which is common when few items fit; try --repair",
)
