"""What can be read, but is likely not what its author meant."""

import re
from collections.abc import Iterable, Iterator

from .data_table import Field

_MEASURE = re.compile(r"[<>≤≥~≈]? ?[-+]?(?:\d*[.,]\d+ ?|\d+ )[^\d\s]{0,8}")
_ENDING = " .,;!"


def alike_values(name: str, values: Iterable[object]) -> Iterator[str]:
    """A single letter may well mean one thing as a capital and another without."""
    first_spellings: dict[str, str] = {}
    for value in sorted({value for value in values if isinstance(value, str) and len(value) > 1}):
        first = first_spellings.setdefault(value.casefold().rstrip(_ENDING), value)
        if first != value:
            yield f"{first!r:.40} and {value!r:.40} count as different values of the column {name!r}"
            return


def measures_left_out(field: Field) -> Iterator[str]:
    """For a column that was taken for names or ids."""
    texts = field.values[~field.is_missing] if field.is_text else []
    measures = [text for text in texts if _MEASURE.fullmatch(text)]
    if 2 * len(measures) > len(texts):
        yield (
            f"the column {field.name!r} is left out, since it holds text such as {measures[0]!r:.40}; "
            "to use it, leave only the numbers"
        )
