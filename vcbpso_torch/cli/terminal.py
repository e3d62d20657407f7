"""Text for a terminal."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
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


def aligned(columns: Mapping[str, Sequence[str]]) -> str:
    """Cells by their titles. The first column is set left, and the others right."""
    padded = []
    for place, (title, cells) in enumerate(columns.items()):
        texts = [title, *cells]
        width = max(map(len, texts))
        padded.append([text.ljust(width) if place == 0 else text.rjust(width) for text in texts])
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))
