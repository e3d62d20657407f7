"""What the kernels would cost a GPU, calculated from their machine code and from what the emulator counts.

The tests hold these costs to limits. `make bench` prints them, with `counts` and `jobs`.
"""

from collections.abc import Sequence


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print()
