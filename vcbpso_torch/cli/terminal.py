"""Text for a terminal."""

import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager


def printable(text: str) -> str:
    """Text from a file, without the control characters that would act on a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def warn(message: str) -> None:
    print(f"vcbpso: warning: {printable(message)}", file=sys.stderr)


@contextmanager
def warnings_printed(prefix: str = "") -> Iterator[None]:
    """Those of the block, once it has ended well."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        warn(f"{prefix}{warning.message}")


def fits(columns: Mapping[str, Sequence[str]]) -> bool:
    """Whether all columns of this table fit side by side."""
    return len(_blocks(columns)) == 1


def aligned(columns: Mapping[str, Sequence[str]]) -> str:
    """A table from its columns, by their headers. The first column is aligned left, and the others right.

    Columns that do not fit the terminal continue below, beside a copy of the first. Output to a file is never split.
    """
    return "\n\n".join("\n".join(block) for block in _blocks(columns))


def _blocks(columns: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """The lines of each group of columns that fits the terminal."""
    terminal_width = shutil.get_terminal_size(fallback=(sys.maxsize, 0)).columns
    first, *others = ([header, *cells] for header, cells in columns.items())
    labels = _padded(first, str.ljust)
    blocks = [labels]
    for column in others:
        cells = [f"  {cell}" for cell in _padded(column, str.rjust)]
        if blocks[-1] is not labels and len(blocks[-1][0] + cells[0]) > terminal_width:
            blocks.append(labels)
        blocks[-1] = [line + cell for line, cell in zip(blocks[-1], cells, strict=True)]
    return blocks


def _padded(texts: Sequence[str], pad: Callable[[str, int], str]) -> list[str]:
    width = max(map(len, texts))
    return [pad(text, width) for text in texts]
