"""Named lists of configs."""

from .._support.checks import one_of
from ..config import Config, grid
from ..transfer import PAPER_TRANSFERS

PRESETS = ("table2",)


def preset(name: str) -> list[Config]:
    """The configs of a named experiment. "table2" is the paper's Table 2, row by row."""
    one_of("preset", name, PRESETS)
    return [
        config
        for transfer in PAPER_TRANSFERS
        for config in grid(transfer=transfer, corrected=False, w=[0.4, 0.6, "0.9-0.4", "1.0-0.4"])
        + grid(transfer=transfer, corrected=True, w=[0.99, 1.0, "1.2-0.99", "1.2-1.0"])
    ]
