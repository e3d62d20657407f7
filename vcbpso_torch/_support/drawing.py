"""What all plots share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers, with a darker yellow
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME = 40
_MOST_LINEAR_SIZES = 100


def axes_for(ax: "Axes | None", height: float = 4.5) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new_axes = plt.subplots(figsize=(7.5, height), layout="constrained")
    return new_axes


def plain(text: str) -> str:
    """A user's text as a label that Matplotlib neither takes for a formula nor hides."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def shortened(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def label_sizes(ax: "Axes", largest: int) -> None:
    """Whole numbers on the horizontal axis, which is logarithmic if they are many."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

    if largest > _MOST_LINEAR_SIZES:
        ax.set_xscale("log")
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def reference_line(ax: "Axes", height: float, title: str) -> None:
    """The legend gives its height. It is out of view if it lies below all else, whose differences it would hide."""
    bottom, _ = ax.get_ylim()
    ax.axhline(height, color="black", ls=":", lw=1, label=f"{title}: {height:.3g}")
    ax.set_ylim(bottom=bottom)


def finish(ax: "Axes", x: str, y: str, title: str, legend_title: str = "") -> "Axes":
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, parse_math=False)
    ax.grid(alpha=0.25)
    _, labels = ax.get_legend_handles_labels()
    if labels:
        columns = 2 if len(labels) > 5 and max(map(len, labels)) < 25 else 1
        ax.legend(loc="best", fontsize="small", ncols=columns, title=legend_title, title_fontsize="small")
    return ax
