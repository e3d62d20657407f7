"""A folder of finished chunks, from which a sweep resumes."""

import contextlib
import json
import math
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._support.archive import DamagedFileError, check_format, read_archive, write_archive
from .._support.files import PARTIAL_SUFFIX, PathLike, atomic_write
from ..config import Config, completed, to_json
from ..core.rng import resolve_seed
from ..problems.problem import Problem
from ..stepping.tracking import Tracking
from .chunks import Origin, Part

CHECKPOINT_VERSION = 2
MANIFEST = "sweep.json"
_MANIFEST_KIND = "vcbpso checkpoint"
_CHUNK_KIND = "vcbpso chunk"
_ABANDONED_SECONDS = 3600  # no living process takes this long over one file
_SPOT_CHECKS = 8


class Checkpoint:
    """Opens the folder if it holds this same sweep, and starts it if it is new. With no seed, the folder's is used."""

    def __init__(
        self, folder: PathLike, problem: Problem, configs: Sequence[Config], seed: int | None, tracking: Tracking
    ) -> None:
        self._folder = Path(folder)
        identity = {
            "problem": problem.sweep_identity(),
            "configs": [to_json(config) for config in configs],
            "seed": resolve_seed(seed),
            "track": list(tracking.names),
            "every": tracking.every,
        }
        stored = self._open(identity)
        if seed is None:
            identity["seed"] = stored["seed"]
        stored["configs"] = [completed(config) for config in stored["configs"]]
        for name, own in identity.items():
            if stored[name] != own:
                raise self._refusal(f"other {name}" if name == "configs" else f"{name}={stored[name]}, not {own}")
        self.seed: int = stored["seed"]
        self._id: str = stored["id"]

    def parts(self) -> Iterator[Part]:
        """The stored chunks. A damaged one is passed over, so its runs are done again."""
        for path in sorted(self._folder.glob("chunk-*.npz")):
            try:
                header, arrays = read_archive(path, {_CHUNK_KIND: CHECKPOINT_VERSION})
            except DamagedFileError:
                continue
            if header["sweep"] != self._id:
                raise self._refusal(f"a chunk of its own, {path.name}")
            yield Part(arrays.pop("indices"), header["first_run"], arrays, Origin(**header["origin"]))

    def store(self, part: Part) -> None:
        header = {"sweep": self._id, "first_run": part.first_run, "origin": part.origin._asdict()}
        path = self._folder / f"chunk-{uuid.uuid4().hex}.npz"
        write_archive(path, _CHUNK_KIND, CHECKPOINT_VERSION, header, {"indices": part.indices, **part.arrays})

    def check_engines(self, stored: set[str], in_use: set[str]) -> None:
        if not stored & in_use:
            raise self._refusal(f"engine={min(stored)!r}, not {min(in_use)!r}")

    def spot_check(self, arrays: dict[str, np.ndarray], evaluate: Callable[[np.ndarray], np.ndarray]) -> None:
        """A function has no fingerprint, so see that it still gives some stored answers their stored outcomes."""
        answered = np.argwhere(arrays["finished"] & np.isfinite(arrays["violation"]))
        if not len(answered):
            return
        step = math.ceil(len(answered) / _SPOT_CHECKS)
        configs, runs = answered[::step].T
        bits = arrays["best_bits"][configs, runs]
        stored = np.stack([arrays["best_value"][configs, runs], arrays["violation"][configs, runs]])
        now = evaluate(bits)
        if np.allclose(now, stored, rtol=1e-5, atol=0, equal_nan=True):
            return
        is_noisy = not np.array_equal(now, evaluate(bits), equal_nan=True)
        if not is_noisy:  # a noisy objective is known by its name alone
            raise self._refusal("another problem: the objective gives its stored answers other values")

    def _open(self, identity: dict[str, Any]) -> dict[str, Any]:
        self._folder.mkdir(parents=True, exist_ok=True)
        manifest = self._folder / MANIFEST
        others = [path.name for path in self._folder.iterdir() if not path.name.startswith(".")]
        if not manifest.exists():
            if others:
                raise ValueError(f"{self._folder} holds {others[0]} but no {MANIFEST}; use an empty checkpoint folder")
            header = {"format": _MANIFEST_KIND, "version": CHECKPOINT_VERSION, "id": uuid.uuid4().hex, **identity}
            with contextlib.suppress(FileExistsError), atomic_write(manifest, replace=False) as file:
                file.write(json.dumps(header, indent=1).encode())
        try:
            stored = json.loads(manifest.read_bytes())
        except ValueError as error:
            raise DamagedFileError(f"{manifest} is damaged ({error})") from error
        check_format(manifest, stored, {_MANIFEST_KIND: CHECKPOINT_VERSION})
        if missing := {"id", *identity} - stored.keys():
            raise DamagedFileError(f"{manifest} is damaged: it lacks {min(missing)!r}")
        for partial in self._folder.glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()
        return stored

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._folder} is of a different sweep, with {difference}; use another folder"
        )
