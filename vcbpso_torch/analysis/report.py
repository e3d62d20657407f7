"""One self-contained HTML page of a sweep's tables and plots."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure
from pandas import DataFrame

from ..config import SETTINGS
from . import ordering
from . import sweep_plots as plots
from .results import Results, brief_summary

_MAX_ROWS = 200
_STYLE = """
body { font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 80em; padding: 0 1em; color: #222 }
table { border-collapse: collapse; display: block; overflow-x: auto; font-size: 13px; white-space: nowrap }
th, td { padding: .25em .6em; text-align: right; border-bottom: 1px solid #ddd }
img { max-width: 100% }
"""


def render(sweeps: Sequence[Results]) -> str:
    title = html.escape(", ".join(results.problem["name"] for results in sweeps))
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    body = "\n".join(part for results in sweeps for part in _section(results))
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n{body}\n</body></html>\n'
    )


def _section(results: Results) -> Iterator[str]:
    yield f"<h1>{html.escape(results.problem['name'])}</h1>"
    provenance = results.provenance
    facts = {
        "Problem": f"{results.problem['n_bits']} bits, {results.problem['direction']}",
        "Optimum": "not known" if results.optimum is None else f"{results.optimum:.15g}",
        "Runs": f"{len(results.configs)} configs × {results.runs}, seed {results.seed}",
        "Ran on": ", ".join([*provenance["engines"], *provenance["devices"]]),
        "Versions": ", ".join(f"{name} {version}" for name, version in provenance["versions"].items()),
    }
    yield "<p>" + "<br>".join(f"<b>{name}:</b> {html.escape(text)}" for name, text in facts.items()) + "</p>"
    if not results.finished.any():
        yield "<p>No run finished.</p>"
        return
    ranked = ordering.ranked(results, range(len(results.configs)))
    shown = sorted(ranked[:_MAX_ROWS])
    cut = f" Only the best {_MAX_ROWS} configs are listed." if len(ranked) > _MAX_ROWS else ""
    yield f"<h2>Summary</h2><p>Values are over the feasible runs, with 95% intervals for the mean.{cut}</p>"
    yield _table(brief_summary(results).iloc[shown])
    yield "<h2>Plots</h2>"
    yield from _images(results)
    if len(ranked) > 1:
        yield f"<h2>Against the best, {html.escape(results.configs[ranked[0]].label)}</h2>"
        yield "<p>Paired Wilcoxon tests, Holm-adjusted. The best was picked from these same runs, which favours it.</p>"
        comparison = results.compare(ranked[0]).set_index("a").rename_axis("config").drop(columns=["b", "label_b"])
        yield _table(comparison[comparison.index.isin(shown)].rename(columns={"label_a": "label"}))


def _table(frame: DataFrame) -> str:
    return frame.reset_index().to_html(escape=True, border=0, index=False, float_format="{:.6g}".format, na_rep="")


def _images(results: Results) -> Iterator[str]:
    if "best" in results.curves:
        yield _image("Convergence", partial(plots.convergence, results))
    if {"dist", "dist_eff"} <= results.curves.keys():
        yield _image("Dist and Dist_eff", partial(plots.distances, results))
    yield _image("Final values", partial(plots.distributions, results), 2 + 0.2 * min(len(results.configs), 40))
    counts = {name: len(ordering.levels(results.configs, name)[0]) for name in ordering.AXES}
    is_grid_of_w = min(counts["w_first"], counts["w_last"]) > 1 and counts["w_first"] * counts["w_last"] == counts["w"]
    varied = ["w_first", "w_last"] if is_grid_of_w else sorted(SETTINGS, key=counts.__getitem__, reverse=True)[:2]
    if counts[varied[1]] > 1 and results.feasible.any():
        yield _image("Heat map", partial(plots.heatmap, results, varied[0], varied[1]))


def _image(description: str, draw: Callable, height: float = 4.5) -> str:
    figure, picture = Figure(figsize=(8, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's heading has the name in full
        figure.savefig(picture, format="png", dpi=110)
    return (
        f'<p><img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"></p>'
    )
