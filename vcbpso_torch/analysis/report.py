"""One self-contained HTML page of tables and plots."""

import base64
import html
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from matplotlib.figure import Figure

from ..config import SETTINGS, labels
from . import across, ordering, rank_plots, tables
from . import sweep_plots as plots
from .results import Results
from .study import Study
from .tables import Cell, PrintedTable

_MAX_ROWS = 200
_STACKED = """
  %(table)s thead { display: none }
  %(table)s tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(%(width)s, 1fr)); gap: .2em 1em;
    padding: .5em 0; border-bottom: 1px solid #ddd }
  %(table)s th { grid-column: 1 / -1; font-weight: 600 }
  %(table)s th, %(table)s td { border: 0; padding: 0; text-align: left }
  %(table)s td:empty { display: none }
  %(table)s td::before { content: attr(title); display: block; color: #666; font-size: 11px; white-space: normal }
"""
_STYLE = f"""
body {{ font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 64em; padding: 0 1em; color: #222 }}
h1, h2, h3, p, li, tbody th {{ overflow-wrap: anywhere }}
h2 {{ margin-top: 2em; border-bottom: 2px solid #ddd }}
table {{ border-collapse: collapse; width: 100%; font-size: 13px; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25em .5em; text-align: right; border-bottom: 1px solid #ddd }}
th:first-child {{ text-align: left }}
tbody th {{ font-weight: normal }}
td {{ white-space: nowrap }}
img {{ max-width: 100% }}
{_STACKED % {"table": ".wide", "width": "11em"}}
@media (max-width: 50em) {{ {_STACKED % {"table": ".plain", "width": "7.5em"}} }}
"""


def render(instances: Mapping[str, Results]) -> str:
    sections = {f"i{place}": (name, _instance(results)) for place, (name, results) in enumerate(instances.items())}
    first, *others = instances.values()
    is_study = others and len(first.configs) > 1 and all(each.configs == first.configs for each in others)
    if is_study and any(each.finished.any(1).all() for each in instances.values()):
        sections = {"across": ("Across instances", _across(Study(instances))), **sections}
    title = html.escape(f"{len(instances)} instances" if others else next(iter(instances)))
    links = "".join(f'<li><a href="#{key}">{html.escape(name)}</a></li>' for key, (name, _) in sections.items())
    body = [f"<h1>Binary swarms on {title}</h1>", f"<nav><b>Contents</b><ol>{links}</ol></nav>" * bool(others)]
    for key, (name, parts) in sections.items():
        body += [f'<h2 id="{key}">{html.escape(name)}</h2>', *parts]
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    lines = ["<!doctype html>", f'<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>', *body]
    return "\n".join([*lines, "</body></html>\n"])


def _across(study: Study) -> Iterator[str]:
    standings, ranks = study.standings(), study.ranks().sort_values("rank", kind="stable")
    best, complaint = int(ranks.index[0]), across.too_few(len(standings.score))
    tests = {row["a"]: row for row in across.compare(standings, best)}
    verdict = (
        f"{complaint}."
        if complaint
        else f"Friedman's test that all rank alike gives p = {_p(across.friedman(standings).p)}."
    )
    caption = f"Rank 1 is the best, and infeasible runs count against a config. {verdict} "
    caption += "The last columns set each against the first, by instance."
    rows = [
        ["Config", "Mean rank", "Times first", "Feasible runs", "Wins / ties / losses", "p (Holm)"][
            : 6 - bool(complaint)
        ]
    ]
    for row in ranks.head(_MAX_ROWS).itertuples():
        against = [_record(tests[row.Index]), _p(tests[row.Index]["p_holm"])] if row.Index != best else ["", ""]
        rows.append([row.label, f"{row.rank:.2f}", str(row.first), f"{row.feasible:.0%}", *against][: len(rows[0])])
    yield _table(rows, caption)
    height = 1.6 + 0.24 * min(len(ranks), rank_plots.MAX_RANKED)
    yield _image("Critical difference diagram", partial(rank_plots.critical_difference, study), height)
    if len(ranks) <= _MAX_ROWS:
        yield f"<h3>Each instance</h3>{tables.web_page(study.table(best, 0.05))}"


def _instance(results: Results) -> Iterator[str]:
    provenance = results.provenance
    facts = {
        "Problem": f"{results.problem['n_bits']:,} bits, {results.problem['direction']}",
        "Optimum": "not known" if results.optimum is None else f"{results.optimum:,.15g}",
        "Runs": f"{len(results.configs)} configs × {results.runs}, seed {results.seed}",
        "Ran on": ", ".join([*provenance["engines"], *provenance["devices"]]),
        "Versions": ", ".join(f"{name} {version}" for name, version in provenance["versions"].items()),
    }
    yield "<p>" + "<br>".join(f"<b>{name}:</b> {html.escape(text)}" for name, text in facts.items()) + "</p>"
    if not results.finished.any():
        yield "<p>No run finished.</p>"
        return
    ranked = ordering.ranked(results, range(len(results.configs)))
    yield _summary(results, ranked)
    yield from _images(results)
    if len(ranked) > 1:
        names, tests = labels(results.configs), results.compare(ranked[0]).set_index("a")
        rows = [
            [names[a], _record(tests.loc[a]), f"{tests.effect[a]:+.2f}", _p(tests.p_holm[a])]
            for a in ranked[1:_MAX_ROWS]
        ]
        yield f"<h3>Against the best, {html.escape(names[ranked[0]])}</h3>"
        caption = "Paired Wilcoxon tests of the runs. The best was picked from these same runs, which favours it."
        yield _table([["Config", "Wins / ties / losses", "Effect, from −1 to 1", "p (Holm)"], *rows], caption)


def _summary(results: Results, ranked: list[int]) -> str:
    summary = results.summary().iloc[ranked[:_MAX_ROWS]]
    summary["margin"] = summary["ci_high"] - summary["mean"]
    value = f",.{tables.decimals(summary['mean'], summary['margin'])}f"
    columns = {
        "mean": ("Mean", value),
        "margin": ("95% interval, ±", value),
        "best": ("Best", value),
        "percent": ("% of optimum", ".2f"),
        "success_rate": ("Optimal runs", ".0%"),
        "feasible": ("Feasible runs", ".0%"),
        "first_best_round": ("Round of the best", ",.0f"),
        "pujv": ("Useless jumps", ",.0f"),
    }
    shown = {name: form for name, form in columns.items() if name in summary}
    rows = [
        [
            row["label"],
            *("–" if math.isnan(row[name]) else format(row[name], form) for name, (_, form) in shown.items()),
        ]
        for row in summary.to_dict("records")
    ]
    cut = f" Only the best {_MAX_ROWS} configs are listed." if len(ranked) > _MAX_ROWS else ""
    return _table(
        [["Config", *(title for title, _ in shown.values())], *rows],
        f"The best first. Values are over the feasible runs.{cut}",
    )


def _table(rows: list[list[str]], caption: str) -> str:
    return tables.web_page(PrintedTable([list(map(Cell, row)) for row in rows], caption))


def _record(test: Mapping) -> str:
    return f"{test['wins']} / {test['ties']} / {test['losses']}"


def _p(p: float) -> str:
    return f"{p:.2g}" if p < 0.1 else f"{p:.2f}"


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
