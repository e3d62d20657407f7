"""The report of `vcbpso check`. It is made to be pasted in public, so it holds no path and no user name."""

import getpass
import platform
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import torch

from ..._support.checks import counted
from ...engines.self_check import WrongResultError
from . import comparisons, machine, timings

_LONGEST_MESSAGE = 300
# A path may begin with a drive, a home folder or a folder that is already replaced, or follow a compiler's flag.
_PATH = re.compile(r"""(?:\b[A-Za-z]:|~|<path>|(?<=-[IL])|(?<![\w.]))[\\/][^\s'"`,;)]+""")


class Report:
    def __init__(self) -> None:
        self.failures = 0

    def lines(self) -> Iterator[str]:
        """Each is made when it is asked for."""
        devices = machine.devices()
        yield "# vcbpso check"
        yield from _table_head("Machine", ["Item", "Value"])
        for item, value in machine.facts(devices).items():
            yield _row([item, value])
        yield from _section("What is missing", machine.missing(devices) or ["Nothing is missing."])

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            yield from _table_head("Correctness", ["Device", "Check", "Result"])
            for device in devices:
                for check in comparisons.checks_on(device, has_triton=not machine.missing_for_triton()):
                    yield _row([str(device), check.title, self._result_of(check)])
            yield from _table_head("Speed, in evaluations per second", ["Job", *map(str, devices)])
            for job in timings.jobs():
                yield _row([job.title, *(self._speed_of(job, device) for device in devices)])
        if caught:
            yield from _section("Warnings", list(dict.fromkeys(_quoted(str(each.message)) for each in caught)))
        yield ""
        yield f"**{counted(self.failures, 'check')} did not pass.**" if self.failures else "All checks passed."

    def _result_of(self, check: comparisons.Check) -> str:
        try:
            check.run()
        except Exception as error:
            return self._failure(error)
        return "passed"

    def _speed_of(self, job: timings.TimedJob, device: torch.device) -> str:
        try:
            speed = timings.speed_of(job, device)
        except Exception as error:
            return self._failure(error)
        return f"{speed.evaluations_per_second:,.0f} ({speed.engine})"

    def _failure(self, error: Exception) -> str:
        self.failures += 1
        if isinstance(error, WrongResultError):
            return f"**wrong result**: {_quoted(str(error))}"
        return f"**could not run**: {_quoted(f'{type(error).__name__}: {error}')}"


def anonymous(message: str) -> str:
    """Without paths, and without the names of the user and the host."""
    folders = [sys.prefix]
    names = [platform.node()]
    with suppress(OSError, KeyError, RuntimeError):  # in a container, the user may have no name and no home
        folders += [str(Path.cwd()), str(Path.home())]
        names.append(getpass.getuser())
    for folder in sorted(folders, key=len, reverse=True):
        if len(Path(folder).parts) > 1:
            message = message.replace(folder, "<path>")  # first, since these may hold spaces
    message = _PATH.sub("<path>", message)
    for name in filter(None, names):
        message = re.sub(rf"\b{re.escape(name)}\b", "<name>", message, flags=re.IGNORECASE)
    return message


def _quoted(message: str) -> str:
    """As code on one line, which nothing in it can end. A compiler's message has its cause at the start or the end."""
    text = " ".join(re.sub(r"[`|\x00-\x1f]", " ", anonymous(message)).split())
    half = _LONGEST_MESSAGE // 2
    return f"`{text}`" if len(text) <= _LONGEST_MESSAGE else f"`{text[:half]} ... {text[-half:]}`"


def _section(title: str, points: Sequence[str]) -> list[str]:
    return ["", f"## {title}", "", *(f"- {point}" for point in points)]


def _table_head(title: str, headers: Sequence[str]) -> list[str]:
    return [*_section(title, []), _row(headers), _row(["---"] * len(headers))]


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
