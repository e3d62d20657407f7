"""The container of results and checkpoint chunks: NumPy's .npz, with a JSON header and no pickles."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .files import PathLike, atomic_write


class DamagedFileError(ValueError):
    pass


class Contents(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_archive(path: PathLike, kind: str, version: int, header: Mapping, arrays: Mapping[str, np.ndarray]) -> None:
    """Arrays of bools whose names end in "best_bits" are packed."""
    stored: dict[str, Any] = dict(arrays)
    lengths = {}
    for name, array in arrays.items():
        if name.endswith("best_bits"):
            lengths[name] = array.shape[-1]
            stored[name] = np.packbits(array, axis=-1)
    whole_header = {"format": kind, "version": version, "lengths": lengths, **header}
    stored["header"] = np.frombuffer(json.dumps(whole_header).encode(), dtype=np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **stored)


def read_archive(path: PathLike, versions: Mapping[str, int]) -> Contents:
    """`versions` has the newest of each kind that may be read. Errors name the first kind."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                arrays = {name: archive[name] for name in archive.files if name != "header"}
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            kind = next(iter(versions))
            raise DamagedFileError(f"{path} is cut off, damaged or not a {kind} file ({error})") from error
    check_format(path, header, versions)
    # Version 1 had one packed array.
    lengths = header["lengths"] if "lengths" in header else {"best_bits": header["n_bits"]}
    for name, length in lengths.items():
        arrays[name] = np.unpackbits(arrays[name], axis=-1, count=length).view(bool)
    return Contents(header, arrays)


def check_format(path: PathLike, header: Any, versions: Mapping[str, int]) -> None:
    if not isinstance(header, dict) or str(header.get("format")) not in versions:
        raise ValueError(f"{path} is not a {next(iter(versions))} file")
    newest = versions[header["format"]]
    if header.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')!r}, but this release reads up to {newest}; "
            "upgrade vcbpso_torch"
        )
