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
    described = {"format": kind, "version": version, "n_bits": arrays["best_bits"].shape[-1], **header}
    stored: dict[str, Any] = {
        **arrays,
        "best_bits": np.packbits(arrays["best_bits"], axis=-1),
        "header": np.frombuffer(json.dumps(described).encode(), dtype=np.uint8),
    }
    with atomic_write(path) as file:
        np.savez(file, **stored)


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                arrays = {name: archive[name] for name in archive.files if name != "header"}
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError) as error:
            raise DamagedFileError(f"{path} is cut off, damaged or not a {kind} file ({error})") from error
    check_format(path, header, kind, version)
    arrays["best_bits"] = np.unpackbits(arrays["best_bits"], axis=-1, count=header["n_bits"]).view(bool)
    return header, arrays


def check_format(path: PathLike, header: Any, kind: str, version: int) -> None:
    if not isinstance(header, dict) or header.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file")
    if header.get("version") != version:
        raise ValueError(
            f"{path} has format version {header.get('version')!r}, but this release reads {version}; "
            "upgrade vcbpso_torch"
        )
