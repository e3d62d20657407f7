"""Which folder of a checkpoint each instance of a study has."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..._support.identity.fingerprint import SoftMismatches
from .manifest import MANIFEST, Manifest, ProblemIdentity
from .store import refusal


def file_stems(names: Sequence[str]) -> list[str]:
    """Safe file names, numbered if any two would be the same."""
    stems = [re.sub(r"[^\w.-]+", "_", name).strip(".")[:60] or "knapsack" for name in names]
    if len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{place}-{stem}" for place, stem in enumerate(stems)]


def folders_in(root: Path, names: Sequence[str], identities: Sequence[ProblemIdentity]) -> list[Path]:
    """A single instance has the root to itself, as in a sweep, and keeps it when others join.

    The others' folders are named after them. But equal names are numbered by their places, which a new instance
    shifts, so an instance first looks for the folder that holds it.
    """
    stored = _subfolders(root)
    if len(identities) == 1 and not stored:
        return [root]
    by_name = [root / stem for stem in file_stems(names)]
    chosen: dict[int, Path] = {}
    free = dict(stored)
    for place, folder in enumerate(by_name):
        if folder in stored and identities[place].is_surely_of(stored[folder]):
            chosen[place] = folder
            del free[folder]
    for place, identity in enumerate(identities):
        if place not in chosen:
            moved = next((folder for folder, manifest in free.items() if identity.is_surely_of(manifest)), None)
            if moved is not None:
                chosen[place] = moved
                del free[moved]

    unassigned = {place: identity for place, identity in enumerate(identities) if place not in chosen}
    if (root / MANIFEST).exists():
        owner = _owner(Manifest.read(root), unassigned)
        if owner is not None:
            chosen[owner] = root
        elif not stored:
            raise refusal(root, "a single instance that is not among these; use another folder")
    taken = set(chosen.values())
    return [chosen.get(place) or _unless_taken(folder, taken) for place, folder in enumerate(by_name)]


def _subfolders(root: Path) -> dict[Path, Manifest]:
    found = {}
    for path in sorted(root.glob(f"*/{MANIFEST}")):
        with suppress(ValueError):  # it matters only if an instance goes there, and is then raised
            found[path.parent] = Manifest.read(path.parent)
    return found


def _owner(manifest: Manifest, candidates: dict[int, ProblemIdentity]) -> int | None:
    sure = [place for place, identity in candidates.items() if identity.is_surely_of(manifest)]
    possible = [
        place for place, identity in candidates.items() if identity.difference(manifest, SoftMismatches()) is None
    ]
    return next(iter(sure or possible), None)


def _unless_taken(folder: Path, taken: set[Path]) -> Path:
    if folder not in taken:
        return folder
    numbered = (folder.with_name(f"{folder.name}+{number}") for number in itertools.count(1))  # no stem has a +
    return next(other for other in numbered if not other.exists())
