"""A file of finished evaluations, from which a search resumes.

Its first line says which search it is of, and each further line is one evaluation, all as JSON. A search is a function
of its seed and its values, so it resumes by running again with the stored values.
"""

import contextlib
import json
import logging
import os
from collections import defaultdict, deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.archive import DamagedFileError, check_format
from .._support.files import PathLike, atomic_write

JOURNAL_VERSION = 1
_KIND = "vcbpso evaluations"
_FILE_IN_A_FOLDER = "evaluations.jsonl"
_CHANGED = "the checkpoint %s was made with %s=%s, not %s; if that changes the function's values, use another file"


class Record(NamedTuple):
    bits: np.ndarray
    value: float
    violation: float
    note: Any = None  # plain JSON values, for whoever runs the objective


class Journal:
    """Opens the file if it is of this `identity`, and starts it if it is new.

    `plan` is what the first call chose, such as the seed; later calls get that call's.
    """

    def __init__(self, path: PathLike, n_bits: int, identity: dict[str, Any], plan: dict[str, Any]) -> None:
        self.path = Path(path, _FILE_IN_A_FOLDER) if Path(path).is_dir() else Path(path)
        identity = json.loads(json.dumps({"n_bits": n_bits, **identity}))
        if not self.path.exists() or not self.path.stat().st_size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self.path) as file:
                file.write(_line({"format": _KIND, "version": JOURNAL_VERSION, "of": identity, "plan": plan}))
        self._waiting: dict[bytes, deque[Record]] = defaultdict(deque)
        self._file = self.path.open("r+b", buffering=0)
        try:
            self._read(n_bits, identity)
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def replay(self, bits: np.ndarray) -> Record | None:
        """The next stored evaluation of these bits."""
        stored = self._waiting.get(np.packbits(bits).tobytes())
        return stored.popleft() if stored else None

    def leftovers(self) -> list[Record]:
        """Those that the search did not come to again."""
        records, self._waiting = [record for stored in self._waiting.values() for record in stored], {}
        return records

    def write(self, records: list[Record]) -> None:
        """They are on the disk when this returns."""
        data = b"".join(_line([np.packbits(record.bits).tobytes().hex(), *record[1:]]) for record in records)
        while data:
            data = data[self._file.write(data) :]
        os.fsync(self._file.fileno())

    def _read(self, n_bits: int, identity: dict[str, Any]) -> None:
        first, *lines = self._file.read().rstrip().split(b"\n")
        header = None
        with contextlib.suppress(ValueError):
            header = json.loads(first)
        check_format(self.path, header, {_KIND: JOURNAL_VERSION})
        assert header is not None
        numbers = identity.pop("numbers", {})
        for name, own in identity.items():
            stored = header["of"].get(name, own)
            if stored != own and own is not None and not (name == "code" and stored[0] != own[0]):
                difference = f"other {name}" if isinstance(own, list | dict) else f"{name}={stored!r}, not {own!r}"
                raise ValueError(
                    f"the checkpoint {self.path} is of a different search, with {difference}; use another file"
                )
        for name, stored in header["of"].get("numbers", {}).items():
            if numbers.get(name, stored) != stored:  # it may be only a counter, so this is no reason to refuse
                logging.getLogger(__name__).warning(_CHANGED, self.path, name, stored, numbers[name])
        self.plan: dict[str, Any] = header["plan"]
        end = len(first) + 1
        for number, line in enumerate(lines, 2):
            try:
                if line.strip():
                    text, value, violation, note = json.loads(line)
                    packed = bytes.fromhex(text)
                    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=n_bits).view(bool)
                    self._waiting[packed].append(Record(bits, float(value), float(violation), note))
            except (ValueError, TypeError) as error:
                if number <= len(lines):  # only the last can be torn
                    raise DamagedFileError(
                        f"{self.path} is damaged on line {number}; delete that line to go on"
                    ) from error
                break
            end += len(line) + 1
        self._file.truncate(end - 1)
        self._file.seek(end - 1)
        self._file.write(b"\n")


def _line(content: Any) -> bytes:
    return json.dumps(content).encode() + b"\n"
