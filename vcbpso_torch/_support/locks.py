"""A lock between processes, which the system lifts however its holder ends.

The package `filelock` would leave its file behind.
"""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

_BUSY = (errno.EACCES, errno.EAGAIN)
_held: set[BinaryIO] = set()


@contextmanager
def locked(checkpoint: Path) -> Iterator[None]:
    """The lock is on a hidden file beside it, so that the checkpoint itself can be replaced."""
    path = checkpoint.with_name(f".{checkpoint.name}.lock")
    file = _acquired(path, checkpoint)
    _held.add(file)
    try:
        yield
    finally:
        _held.discard(file)
        _release(file, path)


def _acquired(path: Path, checkpoint: Path) -> BinaryIO:
    while True:
        file = path.open("ab", buffering=0)
        try:
            _lock(file)
        except OSError as error:
            if error.errno in _BUSY:
                file.close()
                raise ValueError(
                    f"the checkpoint {checkpoint} is in use by another search; wait for it, or use another file"
                ) from None
            message = f"{checkpoint} cannot be locked ({error.strerror}), so let only one search use it at a time"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return file
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()  # the last holder removed it just after it was opened here


def _lock(file: BinaryIO) -> None:
    try:
        fcntl = import_module("fcntl")
    except ImportError:  # on Windows
        msvcrt = import_module("msvcrt")
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(file: BinaryIO, path: Path) -> None:
    """No file may be removed that another holds. Windows sees to that itself, as it removes no open file."""
    try:
        path.unlink(missing_ok=True)
    except OSError:
        file.close()
        with suppress(OSError):
            path.unlink()
    finally:
        file.close()


def _let_go_in_child() -> None:
    """Else a forked worker would keep the lock of a search that was killed."""
    while _held:
        _held.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
