"""Text for a terminal."""

import sys
from collections.abc import Mapping, Sequence


def printable(text: str) -> str:
    """Text from a file, without the control characters that would act on a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def warn(message: str) -> None:
    print(f"vcbpso: warning: {printable(message)}", file=sys.stderr)


def aligned(columns: Mapping[str, Sequence[str]]) -> str:
    """Cells by their titles. The first column is set left, and the others right."""
    padded = []
    for place, (title, cells) in enumerate(columns.items()):
        texts = [title, *cells]
        width = max(map(len, texts))
        padded.append([text.ljust(width) if place == 0 else text.rjust(width) for text in texts])
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))
