"""A progress bar for terminals and notebooks."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FORMAT = "{l_bar}{bar}| {n:,.0f}/{total:,.0f} {unit} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(shown: bool, total: int, unit: str, done: int = 0) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount just done."""
    if not shown:
        yield lambda amount: None
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # the text bar serves in such a notebook
        from tqdm.auto import tqdm
    with tqdm(total=total, initial=done, unit=unit, bar_format=_FORMAT) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
