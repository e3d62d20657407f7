"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_write(path: PathLike, replace: bool = True) -> Iterator[BinaryIO]:
    """The file appears only if the block succeeds. Without `replace`, an existing one raises FileExistsError."""
    path = Path(path)
    partial = path.parent / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            partial.replace(path)
        else:
            _publish_new(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if partial.exists():
            partial.unlink()


def _publish_new(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except OSError:
        if path.exists():
            raise
        partial.replace(path)  # a file system without hard links


@contextmanager
def folder_if_used(folder: Path) -> Iterator[None]:
    """It is there during the block. If it had to be made and is still empty at the end, it goes again."""
    new_folders = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):
            for each in new_folders:
                each.rmdir()


def write_csv(frame: "DataFrame", path: PathLike) -> None:
    """A CSV file in which a spreadsheet takes no text for a formula."""
    safe = frame.rename(columns=_as_text)
    for place, dtype in enumerate(frame.dtypes):  # by position, since headers may be equal
        if dtype.kind == "O":
            safe.isetitem(place, np.fromiter(map(_as_text, frame.iloc[:, place]), dtype=object, count=len(frame)))
    with atomic_write(path) as file:
        safe.to_csv(file, index=False)


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if is_formula else cell
