"""A sweep described in a TOML file."""

import argparse
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._support.checks import one_of
from ..core.entries import Entry
from ..readers.text import read_bytes, read_text
from . import datasets

_LISTS = ("files", "random", "index", "capacity", "weight", "track", "device", "dataset", "ignore", "keep")
_PATHS = ("files", "dataset", "test", "checkpoint", "out")
_TEXTS = (*_PATHS, "random", "scheduler", "encoding")
_FOR_READERS = ("format", "encoding", "decimal", "profit", "name", "quantity", "sheet", "keep_totals")
_FOR_SWEEPS = ("preset", "runs", "seed", "every", "average", "engine", "memory", "scheduler", "budget", "seconds", "by")
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){50}""")
KEYS = tuple(dict.fromkeys([*_LISTS, *_PATHS, *_FOR_READERS, *_FOR_SWEEPS, *datasets.OPTIONS, "grid"]))


def apply(path: Path, options: argparse.Namespace, entries_of: Callable[[dict[str, Any]], list[Entry]]) -> list[Entry]:
    """Fill in the options that no flag gave, and return the entries of the file's grids."""
    try:
        text = read_text(read_bytes(path), None)
        if _DEEP_KEY.search(text):  # its parser would take memory by the square
            raise RecursionError
        settings = tomllib.loads(text)
        grids = settings.pop("grid", [])
        for name, value in settings.items():
            one_of("key", name, KEYS)
            if not hasattr(options, name):
                raise ValueError(f"this command does not take {name}")
            if getattr(options, name) in (None, []):
                setattr(options, name, _converted(name, value, path.parent))
        grids = grids if isinstance(grids, list) else [grids]
        if not all(isinstance(axes, dict) for axes in grids):
            raise ValueError("grid must be a table, [grid], or several, [[grid]]")
        return [entry for axes in grids for entry in entries_of(axes)]
    except RecursionError:
        raise ValueError(f"{path}: its lists or tables are nested too deeply") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _converted(name: str, value: Any, folder: Path) -> Any:
    """Paths start from the file's own folder."""
    values = value if isinstance(value, list) and name in _LISTS else [value]
    if name in _TEXTS and not all(isinstance(text, str) for text in values):
        raise ValueError(f"{name} must be text in quotes, got {value!r}")
    if name in _PATHS:
        values = [folder / path for path in values]
    return values if name in _LISTS else values[0]
