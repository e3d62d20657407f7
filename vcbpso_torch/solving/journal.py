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
from .._support.fingerprints import is_of_other_python
from .cache import packed

JOURNAL_VERSION = 1
_KIND = "vcbpso evaluations"
_FILE_IN_A_FOLDER = "evaluations.jsonl"
_CHANGED = "the checkpoint %s was made with %s=%s, not %s; if that changes the function's values, use another file"


class Record(NamedTuple):
    bits: np.ndarray
    value: float
    violation: float
    note: Any = None  # plain JSON values, for whoever runs the objective


class Course(NamedTuple):
    """What the first call chose, and its moves depend on. A resumed search keeps to it."""

    seed: int
    budget: int
    width: int  # how many evaluations can run at once
    is_screened: bool


class Journal:
    """Opens the file if it is of this `identity`, and starts it with this `course` if it is new."""

    def __init__(self, path: PathLike, n_bits: int, identity: dict[str, Any], course: Course) -> None:
        self.path = Path(path, _FILE_IN_A_FOLDER) if Path(path).is_dir() else Path(path)
        self._n_bits = n_bits
        identity = json.loads(json.dumps({"n_bits": n_bits, **identity}))  # as it will read back: tuples are lists
        if not self.path.exists() or not self.path.stat().st_size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            header = {"format": _KIND, "version": JOURNAL_VERSION, "of": identity, "plan": course._asdict()}
            with atomic_write(self.path) as file:
                file.write(_line(header))

        self._file = self.path.open("r+b", buffering=0)
        try:
            first_line, *lines = self._file.read().rstrip().split(b"\n")
            header = self._header(first_line)
            self._check_identity(header["of"], identity)
            self.course = Course(**header["plan"])
            self._waiting = self._read_records(lines, offset=len(first_line))
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        self._file.close()

    def replay(self, bits: np.ndarray) -> Record | None:
        """The next stored evaluation of these bits."""
        stored = self._waiting.get(packed(bits))
        return stored.popleft() if stored else None

    def leftovers(self) -> list[Record]:
        """Those that the search did not come to again."""
        records = [record for stored in self._waiting.values() for record in stored]
        self._waiting.clear()
        return records

    def write(self, records: list[Record]) -> None:
        """They are on the disk when this returns."""
        data = b"".join(
            _line([packed(record.bits).hex(), record.value, record.violation, record.note]) for record in records
        )
        while data:
            written = self._file.write(data)
            data = data[written:]
        os.fsync(self._file.fileno())

    def _header(self, line: bytes) -> dict[str, Any]:
        header: Any = None
        with contextlib.suppress(ValueError):
            header = json.loads(line)
        check_format(self.path, header, {_KIND: JOURNAL_VERSION})
        return header

    def _check_identity(self, stored: dict[str, Any], own: dict[str, Any]) -> None:
        """What an earlier release did not store cannot differ."""
        for name, value in own.items():
            if name == "numbers" or value is None or stored.get(name, value) == value:
                continue
            if name.endswith("code") and is_of_other_python(stored[name], value):
                continue
            difference = (
                f"other {name}" if isinstance(value, list | dict) else f"{name}={stored[name]!r}, not {value!r}"
            )
            raise ValueError(
                f"the checkpoint {self.path} is of a different search, with {difference}; use another file"
            )

        numbers = own.get("numbers", {})
        for name, number in stored.get("numbers", {}).items():
            if numbers.get(name, number) != number:  # it may be only a counter, so this is no reason to refuse
                logging.getLogger(__name__).warning(_CHANGED, self.path, name, number, numbers[name])

    def _read_records(self, lines: list[bytes], offset: int) -> dict[bytes, deque[Record]]:
        """By their bits. The lines follow the file's first `offset` bytes, and the file is made to end after them."""
        records: dict[bytes, deque[Record]] = defaultdict(deque)
        last_number = len(lines) + 1
        for number, line in enumerate(lines, 2):
            try:
                if line.strip():
                    record = self._record(line)
                    records[packed(record.bits)].append(record)
            except (ValueError, TypeError) as error:
                if number == last_number:  # it was torn by a kill, and is dropped
                    break
                raise DamagedFileError(f"{self.path} is damaged on line {number}; delete that line to go on") from error
            offset += len(b"\n") + len(line)
        self._file.truncate(offset)
        self._file.seek(offset)
        self._file.write(b"\n")
        return records

    def _record(self, line: bytes) -> Record:
        text, value, violation, note = json.loads(line)
        octets = np.frombuffer(bytes.fromhex(text), np.uint8)
        bits = np.unpackbits(octets, count=self._n_bits).view(bool)
        return Record(bits, float(value), float(violation), note)


def _line(content: Any) -> bytes:
    return json.dumps(content).encode() + b"\n"
