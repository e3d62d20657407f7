"""A folder of finished chunks, from which a sweep resumes."""

import math
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ..._support.archive import DamagedFileError, read_archive, write_archive
from ..._support.files import PARTIAL_SUFFIX, folder_if_used
from ..._support.identity.fingerprint import SoftMismatches
from ..chunks import ChunkResult, Origin
from .algorithm_identity import AlgorithmIdentities, Fingerprints
from .manifest import MANIFEST, Manifest, ProblemIdentity

_CHUNK_KIND = "vcbpso chunk"
_CHUNK_VERSION = 3
_CHUNKS = "chunk-*.npz"
_ABANDONED_SECONDS = 3600  # no living process takes this long over one file
_SPOT_CHECKS = 8


@contextmanager
def open_checkpoint(
    folder: Path,
    identity: ProblemIdentity,
    algorithms: AlgorithmIdentities,
    own: Manifest,
    is_seeded: bool,
    mismatches: SoftMismatches,
) -> Iterator["Checkpoint"]:
    """The folder if it is of this same sweep, whose seed holds unless one was given. A new one stays only if used."""
    with folder_if_used(folder):
        is_new = _start_if_empty(folder, own)
        stored = own if is_new else Manifest.read(folder)
        if not is_new:
            _check(folder, stored, identity, own if is_seeded else own._replace(seed=stored.seed), mismatches)
        _remove_abandoned_files(folder)
        checkpoint = Checkpoint(folder, stored, identity, algorithms)
        try:
            yield checkpoint
        finally:
            if is_new and not any(folder.glob(_CHUNKS)):
                (folder / MANIFEST).unlink(missing_ok=True)


class Checkpoint:
    def __init__(
        self, folder: Path, manifest: Manifest, identity: ProblemIdentity, algorithms: AlgorithmIdentities
    ) -> None:
        self._folder = folder
        self._manifest = manifest
        self.fingerprinter = identity.fingerprinter
        self._algorithms = algorithms
        self._algorithms_with_runs: Fingerprints = {}
        self._has_stored = False
        self.seed = manifest.seed

    def results(self) -> Iterator[ChunkResult]:
        """The stored chunks. A damaged one is passed over, so its runs are done again."""
        for path in sorted(self._folder.glob(_CHUNKS)):
            try:
                header, arrays = read_archive(path, {_CHUNK_KIND: _CHUNK_VERSION})
            except DamagedFileError:
                continue
            if header["sweep"] != self._manifest.id:
                raise self._refusal(f"the chunk file {path.name}")
            yield ChunkResult(arrays.pop("indices"), header["first_run"], arrays, Origin(**header["origin"]))

    def store(self, result: ChunkResult) -> None:
        if not self._has_stored:  # as well as at the end, which a kill would forestall
            self._has_stored = True
            self._folder.mkdir(parents=True, exist_ok=True)  # another process may have found it unused
            self._note_function()
        header = {"sweep": self._manifest.id, "first_run": result.first_run, "origin": result.origin._asdict()}
        path = self._folder / f"chunk-{uuid.uuid4().hex}.npz"
        write_archive(path, _CHUNK_KIND, _CHUNK_VERSION, header, {"indices": result.indices, **result.arrays})

    def note_function_if_possible(self) -> None:
        """At the end, when the sweep's own outcome matters more. A finished folder may also be read-only."""
        with suppress(OSError):
            self._note_function()

    def _note_function(self) -> None:
        """Keep a name that was given only now, and which of their parts the functions have changed themselves."""
        function = self.fingerprinter.after_use(self.fingerprinter.merged_into(self._manifest.function))
        has_news = function != self._manifest.function and (function.name is not None or function.marks)
        algorithms = self._algorithms.after_use(self._algorithms_with_runs)
        if has_news or algorithms != self._manifest.algorithms or not (self._folder / MANIFEST).exists():
            self._manifest = self._manifest._replace(function=function, algorithms=algorithms)
            self._manifest.write(self._folder, replace=True)

    def check_algorithms(self, places_with_runs: set[int]) -> None:
        """One with no stored run may change, so that it can be corrected after it has failed."""
        stored = self._manifest.algorithms
        self._algorithms_with_runs = {place: stored[place] for place in stored.keys() & places_with_runs}
        changes = self._algorithms.changes(self._algorithms_with_runs)
        if changes is not None:
            raise self._refusal(f"another algorithm: {changes}")

    def check_engines(self, stored: set[str], in_use: set[str]) -> None:
        if not stored & in_use:
            raise self._refusal(f"engine={min(stored)!r}, not {min(in_use)!r}")

    def spot_check(
        self, arrays: dict[str, np.ndarray], evaluate: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> None:
        """Evaluate some stored solutions again. That finds changes that no fingerprint shows, as in files."""
        answered = np.argwhere(arrays["finished"] & np.isfinite(arrays["violation"]))
        if not len(answered):
            return
        step = math.ceil(len(answered) / _SPOT_CHECKS)
        configs, runs = answered[::step].T
        bits = arrays["best_bits"][configs, runs]
        stored = np.stack([arrays["best_value"][configs, runs], arrays["violation"][configs, runs]])
        now = evaluate(bits, runs)
        if np.allclose(now, stored, rtol=1e-5, atol=0, equal_nan=True):
            return
        is_noisy = not np.array_equal(now, evaluate(bits, runs), equal_nan=True)
        if not is_noisy:
            raise self._refusal("another problem: the objective now gives other values for the stored solutions")

    def _refusal(self, difference: str) -> ValueError:
        return refusal(self._folder, f"{difference}; use another folder")


def refusal(folder: Path, difference: str) -> ValueError:
    return ValueError(f"the checkpoint {folder} is of a different sweep, with {difference}")


def _start_if_empty(folder: Path, manifest: Manifest) -> bool:
    """Says whether this call did. Another process may be quicker."""
    others = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
    if (folder / MANIFEST).exists():
        return False
    if others:
        raise ValueError(f"{folder} holds {others[0]} but no {MANIFEST}; use an empty checkpoint folder")
    try:
        manifest.write(folder, replace=False)
    except FileExistsError:
        return False
    return True


def _check(
    folder: Path, stored: Manifest, identity: ProblemIdentity, own: Manifest, mismatches: SoftMismatches
) -> None:
    difference = identity.difference(stored, mismatches)
    if difference is not None:
        raise refusal(folder, difference)
    setting = stored.other_setting(own)
    if setting is not None:
        raise refusal(folder, f"{setting}; use another folder")


def _remove_abandoned_files(folder: Path) -> None:
    for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()
