"""A progress bar for terminals and notebooks."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_COMPILING = "vcbpso_torch: compiling a kernel for its first use, which takes some seconds"
_FORMAT = "{l_bar}{bar}| {n:,.0f}/{total:,.0f} {unit} [{elapsed}<{remaining}]"


class _CompileClock(threading.local):
    seconds = 0.0


_compile_clock = _CompileClock()


def working_time() -> float:
    """A clock that stands still while this thread compiles, so that a time limit means the same on first use."""
    return time.monotonic() - _compile_clock.seconds


@contextmanager
def stopped_clock() -> Iterator[None]:
    """For compiling, which `working_time` leaves out."""
    started = time.monotonic()
    spent = _compile_clock.seconds
    try:
        yield
    finally:
        _compile_clock.seconds = spent + time.monotonic() - started


@contextmanager
def compiling_notice() -> Iterator[None]:
    """Says why nothing is happening, on a terminal or in a notebook but not in a log. The line is cleared after."""
    if not (sys.stderr and (sys.stderr.isatty() or _is_in_a_notebook())):
        yield
        return
    print(f"\r{_COMPILING}", end="", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        print(f"\r{' ' * len(_COMPILING)}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar(shown: bool, total: int, unit: str, done: int = 0) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount just done."""
    if not shown:
        yield lambda amount: None
        return
    with _tqdm()(total=total, initial=done, unit=unit, bar_format=_FORMAT) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[[str], None]]:
    """Yields a function that takes the news. It appears once the work has taken a second, and is cleared after."""
    if not shown:
        yield lambda news: None
        return
    with _tqdm()(bar_format="{desc} [{elapsed}]", delay=1, leave=False, miniters=0) as line:

        def show(news: str) -> None:
            line.set_description_str(news, refresh=False)
            line.update(0)

        yield show


def _is_in_a_notebook() -> bool:
    """Jupyter, Colab and VS Code all run an IPython kernel."""
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")


def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # the text bar serves in such a notebook
        from tqdm.auto import tqdm
    return tqdm
