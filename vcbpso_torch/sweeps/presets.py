"""Named lists of configs."""

from .._support.checks import one_of_any_case
from ..core.config import Config, grid
from ..core.transfer import PAPER_TRANSFERS

PRESETS = ("table2",)


def preset(name: str) -> list[Config]:
    """Get the configs of a named experiment.

    Args:
        name: "table2", for the paper's Table 2.

    Returns:
        The configs, in the order of the table's rows.

    Examples:
        >>> len(vc.preset("table2"))
        32
    """
    one_of_any_case("preset", name, PRESETS)
    configs = []
    for transfer in PAPER_TRANSFERS:
        configs += grid(transfer=transfer, corrected=False, w=[0.4, 0.6, "0.9-0.4", "1.0-0.4"])
        configs += grid(transfer=transfer, corrected=True, w=[0.99, 1.0, "1.2-0.99", "1.2-1.0"])
    return configs
