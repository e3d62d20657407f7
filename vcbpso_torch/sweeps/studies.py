"""Sweeping many instances."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._support.devices import Device
from .._support.files import PathLike
from .._support.progress import progress_bar
from ..analysis.study import Study
from ..config import Config
from ..problems.problem import Problem
from ..stepping.tracking import Tracking
from .checkpoint import MANIFEST
from .session import Session

Problems = Problem | Iterable[Problem] | Mapping[str, Problem]


def study(
    problems: Problems,
    configs: Config | Iterable[Config] | None = None,
    runs: int = 20,
    seed: int | None = None,
    *,
    track: str | Iterable[str] | None = None,
    device: Device | Sequence[Device] | None = None,
    engine: str = "auto",
    progress: bool = False,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    memory: float | str | None = None,
    every: int = 1,
    average: bool = False,
) -> Study:
    """Sweep the configs on each of many problems: a list, or a dict by name. The other arguments are `sweep`'s.

    Each instance's results equal those of `sweep` with the same seed. Their chunks share the devices or the executor,
    and the checkpoint has a subfolder for each. An exception carries what finished in its attribute `results`.
    """
    named, tracking = by_name(problems), Tracking.checked(track, every, average)
    folders = subfolders(checkpoint, list(named))
    session = Session(list(named.values()), folders, configs, runs, seed, tracking, device, engine, executor, memory)
    try:
        with progress_bar(progress, len(named) * len(session.configs) * session.runs, "runs", session.done) as tick:
            session.run(tick)
    except BaseException as error:
        vars(error)["results"] = Study(dict(zip(named, session.results(), strict=True)))
        raise
    return Study(dict(zip(named, session.results(), strict=True)))


def by_name(problems: Problems) -> dict[str, Problem]:
    """In a list, a name that is taken gets a number."""
    if isinstance(problems, Mapping):
        if wrong := [name for name in problems if not isinstance(name, str)]:
            raise TypeError(f"the names of problems must be text, got {wrong[0]!r}")
        named = dict(problems)
    else:
        listed: list[Any] = list(problems) if isinstance(problems, Iterable) else [problems]
        named = dict(zip(distinct([getattr(problem, "name", "") for problem in listed]), listed, strict=True))
    if not named:
        raise ValueError("problems is empty")
    return named


def distinct(names: Sequence[str]) -> list[str]:
    found: dict[str, None] = {}
    for name in names:
        numbered = (f"{name} ({number})" for number in range(2, len(names) + 2))
        found[next(each for each in numbered if each not in found) if name in found else name] = None
    return list(found)


def file_stems(names: Sequence[str]) -> list[str]:
    """Safe file names, numbered if any two would be the same."""
    stems = [re.sub(r"[^\w.-]+", "_", name).strip(".")[:60] or "knapsack" for name in names]
    if len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{place}-{stem}" for place, stem in enumerate(stems)]


def subfolders(checkpoint: PathLike | None, names: Sequence[str]) -> list[Path | None]:
    """A single instance has the folder to itself, as in a sweep."""
    if checkpoint is None:
        return [None] * len(names)
    folder, stems = Path(checkpoint), file_stems(names)
    if len(names) == 1 and not (folder / stems[0] / MANIFEST).exists():
        return [folder]
    if (folder / MANIFEST).exists():
        raise ValueError(f"the checkpoint {folder} is of a different sweep, with one instance; use another folder")
    return [folder / stem for stem in stems]
