"""The settings of configs as the columns of a table."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..core import inertia
from ..core.config import SETTINGS, Config, ignored_settings, velocity_limit
from ..core.entries import Entry, configs_among
from ..core.labels import algorithm_names, labels

if TYPE_CHECKING:
    from pandas import DataFrame

# The other columns of the tables. A rule's parameter with such a name gets a prefix.
_OTHER_COLUMNS = {
    *("problem", "seed", "config", "label", "run", "runs", "rank", "first", "feasible", "violation", "best_value"),
    *("mean", "std", "ci_low", "ci_high", "best", "median", "worst", "percent", "success_rate", "ones", "features"),
    *("held_out_accuracy", "first_best_round", "convergence_round", "converged", "pujv", "evaluations", "seconds"),
    *("held_out_score", "filter_score", "all_score", "constant_score", "splits", "split"),
}


def setting_columns(entries: Sequence[Entry]) -> dict[str, list[Any]]:
    """Each config's value, or None where it has no effect. With any rule, there are also "rule" and its parameters."""
    configs = configs_among(entries)
    rows_of_configs = map(_row, configs, algorithm_names(configs))
    rows = [next(rows_of_configs) if isinstance(entry, Config) else {} for entry in entries]
    given = dict.fromkeys(name for row in rows for name in row)
    names = {**dict.fromkeys(["rule"] if "rule" in given else []), **dict.fromkeys(SETTINGS), **given}
    return {name: [row.get(name) for row in rows] for name in names}


def _row(config: Config, algorithm: str) -> dict[str, Any]:
    row = {name: getattr(config, name) for name in SETTINGS}
    row |= {"transfer": algorithm, "w": inertia.text(config.w), "clamp": velocity_limit(config)}
    if config.rule is not None:
        row |= {"rule": algorithm, **dict.fromkeys(ignored_settings(config))}
        for name, value in config.rule.parameters.items():
            row[f"rule_{name}" if name in _OTHER_COLUMNS else name] = value
    return row


def settings_frame(configs: Sequence[Entry]) -> "DataFrame":
    from .frames import ResultFrame

    columns = setting_columns(configs)
    frame = ResultFrame({"label": labels(configs)} | columns).rename_axis("config")
    return frame.with_rule_columns([name for name in columns if name not in SETTINGS])


def beside_settings(configs: Sequence[Entry], columns: Mapping[str, Any], note: str | None) -> "DataFrame":
    """A row for each config. The settings that all share come last, where they are not in the way."""
    settings = settings_frame(configs)
    shared = [name for name in settings.columns[1:] if settings[name].nunique(dropna=False) == 1]
    whole = settings.assign(**columns)
    return whole.reindex(columns=[*whole.columns.drop(shared), *shared]).with_note(note)
