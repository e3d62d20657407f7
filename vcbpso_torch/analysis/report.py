"""One self-contained HTML page of tables and plots."""

import base64
import html
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..core.entries import configs_among
from ..core.labels import short_labels
from . import ordering, tables
from .plotting import feature_plots, rank_plots
from .plotting import sweep_plots as plots
from .rank_table import rank_table
from .results import Results, paired_tests
from .selections import baseline_lines
from .settings import setting_columns
from .study import Study, called, comparable
from .tables import Cell, PrintedTable

_MAX_ROWS = 200
_STACKED = """
  %(table)s, %(table)s tbody { display: block }
  %(table)s thead { display: none }
  %(table)s tr { display: flex; flex-wrap: wrap; gap: .3em 1em; padding: .5em 0; border-bottom: 1px solid #ddd }
  %(table)s th { width: 100%%; font-weight: 600; overflow-wrap: break-word }
  %(table)s th, %(table)s td { border: 0; padding: 0; text-align: left }
  %(table)s td { display: flex; flex-direction: column; justify-content: space-between; flex: 0 0 %(width)s }
  %(table)s td:empty { display: none }
  %(table)s td::before { content: attr(title); color: #666; font-size: 11px; white-space: normal;
    overflow-wrap: anywhere }
"""
_STYLE = f"""
body {{ font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 64em; padding: 0 1em; color: #222 }}
h1, h2, h3, p, li {{ overflow-wrap: break-word }}
h2 {{ margin-top: 2em; border-bottom: 2px solid #ddd }}
table {{ border-collapse: collapse; width: 100%; font-size: 13px; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25em .5em; text-align: right; border-bottom: 1px solid #ddd }}
th:first-child {{ text-align: left }}
tbody th {{ font-weight: normal }}
td {{ white-space: nowrap }}
img {{ max-width: 100% }}
.plain tbody th {{ white-space: nowrap }}
{_STACKED % {"table": ".wide", "width": "11em"}}
@media (max-width: 58em) {{
  .plain tbody th {{ white-space: normal }}
  {_STACKED % {"table": ".plain", "width": "7.5em"}}
}}
"""


class _Section(NamedTuple):
    anchor: str
    title: str
    parts: Iterator[str]


class _ColumnFormat(NamedTuple):
    header: str
    form: str


def render(instances: Mapping[str, Results]) -> str:
    instances = {name: called(name, results) for name, results in instances.items()}
    sections = [
        _Section(f"i{place}", name, _instance(results)) for place, (name, results) in enumerate(instances.items())
    ]
    if _is_study(instances):
        sections.insert(0, _Section("across", "Across instances", _across(Study(instances))))
    has_several = len(instances) > 1
    title = html.escape(f"{len(instances)} instances" if has_several else sections[0].title)
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    lines = [
        "<!doctype html>",
        f'<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>',
        f"<h1>Results on {title}</h1>",
    ]
    if has_several:
        links = [f'<li><a href="#{section.anchor}">{html.escape(section.title)}</a></li>' for section in sections]
        lines.append(f"<nav><b>Contents</b><ol>{''.join(links)}</ol></nav>")
    for section in sections:
        lines.append(f'<h2 id="{section.anchor}">{html.escape(section.title)}</h2>')
        lines += section.parts
    return "\n".join([*lines, "</body></html>\n"])


def _is_study(instances: Mapping[str, Results]) -> bool:
    """Whether there are configs to compare across them."""
    first, *others = instances.values()
    share_configs = all(results.configs == first.configs for results in others)
    return bool(others and share_configs and len(first.configs) > 1 and comparable(instances))


def _across(study: Study) -> Iterator[str]:
    ranks = rank_table(study)
    headers = ["Config", "Mean rank", "Times first", "Feasible runs", "Wins / ties / losses", "p (Holm)"]
    rows = [headers]
    names, shared = short_labels(study.configs)
    for row in ranks.rows[:_MAX_ROWS]:
        test = row.against_first
        against = ["", ""] if test is None else [_record(test), _p(test.p_holm)]
        rows.append([names[row.config], f"{row.rank:.2f}", str(row.times_first), f"{row.feasible:.0%}", *against])
    if ranks.complaint:
        rows = [row[:-1] for row in rows]  # without the p
    verdict = ranks.complaint or f"Friedman's test of equal mean ranks gives p = {_p(ranks.friedman_p)}"
    caption = (
        f"Rank 1 is the best, and infeasible runs count against a config. {verdict}. "
        "The last columns compare each config with the first, by instance."
    )
    if shared:
        yield f"<p><b>All configs have:</b> {html.escape(shared)}</p>"
    yield _table(rows, caption, study.caveats())

    height = rank_plots.height_for(len(ranks.rows))
    yield _image("Critical difference diagram", partial(rank_plots.critical_difference, study), height)
    if len(ranks.rows) <= _MAX_ROWS:
        by_instance = study.table(baseline=ranks.rows[0].config, alpha=0.05, short=True)
        yield f"<h3>Each instance</h3>{tables.web_page(by_instance)}"


def _instance(results: Results) -> Iterator[str]:
    provenance = results.provenance
    facts = {
        "Problem": f"{results.problem['n_bits']:,} bits, {results.problem['direction']}",
        "Optimum": "not known" if results.optimum is None else f"{results.optimum:,.15g}",
        "Runs": f"{len(results.configs)} configs × {results.runs}, seed {results.seed}",
        "Ran on": ", ".join([*provenance["engines"], *provenance["devices"]]),
        "Versions": ", ".join(f"{name} {version}" for name, version in provenance["versions"].items()),
    }
    shared_settings = short_labels(results.configs).shared
    if shared_settings:
        facts["All configs have"] = shared_settings
    if selection := results.feature_selection:
        facts["Problem"] = f"{selection.heading()}, penalty {selection.penalty:g}"
        facts["To compare with"] = "; ".join(baseline_lines(selection, results.baselines))
    yield "<p>" + "<br>".join(f"<b>{name}:</b> {html.escape(text)}" for name, text in facts.items()) + "</p>"
    if not results.finished.any():
        yield "<p>No run finished.</p>"
        return
    ranked = ordering.ranked(results, range(len(results.configs)))
    yield _summary(results, ranked)
    yield from _images(results)
    if len(ranked) > 1:
        yield from _against_the_best(results, ranked)


def _against_the_best(results: Results, ranked: list[int]) -> Iterator[str]:
    best, *others = ranked[:_MAX_ROWS]
    tests = {test.a: test for test in paired_tests(results, best)}
    rows = [["Config", "Wins / ties / losses", "Effect, from −1 to 1", "p (Holm)"]]
    names = short_labels(results.configs).names
    for index in others:
        test = tests[index]
        rows.append([names[index], _record(test), f"{test.effect:+.2f}", _p(test.p_holm)])
    yield f"<h3>Against the best, {html.escape(names[best])}</h3>"
    yield _table(
        rows,
        "Paired Wilcoxon tests of the runs. The best config was chosen from these same runs, so the tests favour it.",
        results.unequal_evaluations(),
    )


def _summary(results: Results, ranked: list[int]) -> str:
    summary = results.summary().iloc[ranked[:_MAX_ROWS]]
    summary["margin"] = summary["ci_high"] - summary["mean"]
    value = f",.{tables.decimals(summary['mean'], summary['margin'])}f"
    columns = {
        "mean": _ColumnFormat("Mean fitness" if results.measures else "Mean", value),
        "margin": _ColumnFormat("95% interval, ±", value),
        "best": _ColumnFormat("Best", value),
        "ones": _ColumnFormat("Features kept" if results.measures else "Ones", ",.1f"),
        **_held_out_format(results),
        "percent": _ColumnFormat("% of optimum", ".2f"),
        "success_rate": _ColumnFormat("Optimal runs", ".0%"),
        "feasible": _ColumnFormat("Feasible runs", ".0%"),
        "first_best_round": _ColumnFormat("Iteration of the best", ",.0f"),
        "evaluations": _ColumnFormat("Evaluations", ",.0f"),
        "pujv": _ColumnFormat("Useless jumps", ",.0f"),
    }
    unequal = results.unequal_evaluations()
    if not unequal:
        del columns["evaluations"]
    shown = {name: column for name, column in columns.items() if name in summary}
    rows = [["Config", *(column.header for column in shown.values())]]
    names = short_labels(results.configs).names
    for index, row in summary.to_dict("index").items():
        cells = ["–" if math.isnan(row[name]) else format(row[name], column.form) for name, column in shown.items()]
        rows.append([names[index], *cells])
    caption = "The best config comes first. Only feasible runs count."
    if len(ranked) > _MAX_ROWS:
        caption += f" Only the best {_MAX_ROWS} configs are listed."
    if len(configs_among(results.configs)) < len(results.configs):
        caption += " For an algorithm that is not a swarm, each evaluation counts as an iteration."
    return _table(rows, caption, results.caveats())


def _held_out_format(results: Results) -> dict[str, _ColumnFormat]:
    if results.feature_selection is None:
        return {}
    metric = results.feature_selection.selection_design().metric
    return {"held_out_score": _ColumnFormat(f"Held-out {metric.title}", ".1%" if metric.is_percentage else ".3f")}


def _table(rows: list[list[str]], caption: str, note: str | None) -> str:
    return tables.web_page(PrintedTable([list(map(Cell, row)) for row in rows], caption, note))


def _record(test: Any) -> str:
    return f"{test.wins} / {test.ties} / {test.losses}"


def _p(p: float) -> str:
    return f"{p:.2g}" if p < 0.1 else f"{p:.2f}"


def _images(results: Results) -> Iterator[str]:
    if "best" in results.curves:
        yield _image("Convergence", partial(plots.convergence, results))
    if {"dist", "dist_eff"} <= results.curves.keys() and configs_among(results.configs):
        yield _image("Dist and Dist_eff", partial(plots.distances, results))
    yield _image("Final values", partial(plots.distributions, results), plots.boxes_height(len(results.configs)))
    if selection := results.feature_selection:
        height = feature_plots.height_for(min(len(selection.source_columns()), feature_plots.MOST_BARS))
        yield _image("Selection frequency of each feature", partial(feature_plots.feature_shares, results), height)
        score = "Accuracy" if selection.selection_design().scoring == "accuracy" else "Score"
        yield _image(f"{score} against the number of features", partial(feature_plots.accuracy_by_size, results))
    axes = _most_varied(results)
    if axes and results.feasible.any():
        yield _image("Heat map", partial(plots.heatmap, results, *axes))


def _most_varied(results: Results) -> tuple[str, str] | None:
    """The two settings with the most values, if two vary at all."""
    axes = ordering.axes_of(results.configs)
    counts = {name: len(set(values) - {None}) for name, values in axes.items()}
    firsts = counts["w_first"]
    lasts = counts["w_last"]
    if firsts > 1 and lasts > 1 and firsts * lasts == counts["w"]:
        return "w_first", "w_last"
    most, second, *_ = sorted(setting_columns(results.configs), key=counts.__getitem__, reverse=True)
    return (most, second) if counts[second] > 1 else None


def _image(description: str, draw: Callable, height: float = 4.5) -> str:
    figure = Figure(figsize=(8, height), layout="constrained")
    picture = io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's heading has the name in full
        figure.savefig(picture, format="png", dpi=110)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<p><img alt="{description}" src="data:image/png;base64,{encoded}"></p>'
