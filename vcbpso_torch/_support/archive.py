"""The container of results and checkpoint chunks: NumPy's .npz, with a JSON header and no pickles."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .files import PathLike, atomic_write


class DamagedFileError(ValueError):
    pass


def write_archive(path: PathLike, kind: str, version: int, header: Mapping, arrays: Mapping[str, np.ndarray]) -> None:
    """Arrays of bools whose names end in "best_bits" are packed."""
    packed = {name: array for name, array in arrays.items() if name.endswith("best_bits")}
    described = {"format": kind, "version": version, "lengths": {name: each.shape[-1] for name, each in packed.items()}}
    stored: dict[str, Any] = {
        **arrays,
        **{name: np.packbits(array, axis=-1) for name, array in packed.items()},
        "header": np.frombuffer(json.dumps({**described, **header}).encode(), dtype=np.uint8),
    }
    with atomic_write(path) as file:
        np.savez(file, **stored)


def read_archive(path: PathLike, versions: Mapping[str, int]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """`versions` has the newest of each kind that may be read."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                arrays = {name: archive[name] for name in archive.files if name != "header"}
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            raise DamagedFileError(
                f"{path} is cut off, damaged or not a {next(iter(versions))} file ({error})"
            ) from error
    check_format(path, header, versions)
    for name, length in (header["lengths"] if "lengths" in header else {"best_bits": header["n_bits"]}).items():
        arrays[name] = np.unpackbits(arrays[name], axis=-1, count=length).view(bool)
    return header, arrays


def check_format(path: PathLike, header: Any, versions: Mapping[str, int]) -> None:
    if not isinstance(header, dict) or str(header.get("format")) not in versions:
        raise ValueError(f"{path} is not a {next(iter(versions))} file")
    if header.get("version") not in range(1, (version := versions[header["format"]]) + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')!r}, but this release reads up to {version}; "
            "upgrade vcbpso_torch"
        )
