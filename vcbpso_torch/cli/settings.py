"""The arguments that `sweep` and `race` share: configs, and where the runs go."""

import argparse
import contextlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._support.checks import require
from ..config import SETTINGS, Config, grid
from ..sweeps import presets
from ..sweeps.checkpoint import MANIFEST
from . import instances, plan_file


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise argparse.ArgumentTypeError(f"expected true or false, got {text!r}")
    return text.lower() in ("true", "yes", "1")


def add_arguments(parser: argparse.ArgumentParser, runs_help: str) -> None:
    instances.add_arguments(parser)
    axes = parser.add_argument_group(
        "configs", "Each setting of a Config takes one or more values, which form a grid. A switch alone is true."
    )
    axes.add_argument("--preset", choices=presets.PRESETS, help="a named list of configs; settings vary each of them")
    axes.add_argument("--config", type=Path, metavar="TOML", help="a file of options and grids; flags override it")
    for name in SETTINGS:
        default = getattr(Config(), name)
        kind: Any = (
            _truth
            if isinstance(default, bool)
            else str
            if name in ("transfer", "w", "topology")
            else type(default or 0.0)
        )
        switch: dict[str, Any] = {"nargs": "*", "metavar": "BOOL"} if kind is _truth else {"nargs": "+"}
        axes.add_argument(f"--{name.replace('_', '-')}", type=kind, **switch)
    parser.add_argument("--runs", type=int, help=runs_help)
    parser.add_argument("--seed", type=int, help="by default 0")
    parser.add_argument("--device", nargs="+", help="one or more; by default CUDA when present")
    parser.add_argument("--memory", metavar="SIZE", help="working memory for each device, such as 2GB")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="keep finished chunks here, and resume from them"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def configs_of(options: argparse.Namespace) -> list[Config]:
    axes = {name: values or [True] for name in SETTINGS if (values := getattr(options, name)) is not None}
    configs = plan_file.apply(options.config, options, axes) if options.config else []
    if options.preset:
        changes = [{name: getattr(config, name) for name in axes} for config in grid(**axes)]
        varied = (replace(config, **change) for config in presets.preset(options.preset) for change in changes)
        configs = [*dict.fromkeys(varied), *configs]
    return configs or grid(**axes)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {"seed": 0} | {name: value for name in names if (value := getattr(options, name)) is not None}


def refuse_to_replace(paths: Iterable[Path], options: argparse.Namespace) -> None:
    """Unless asked to, or a checkpoint is resumed."""
    checkpoint = options.checkpoint
    is_resumed = checkpoint and any([*checkpoint.glob(MANIFEST), *checkpoint.glob(f"*/{MANIFEST}")])
    for path in paths:
        if path.exists() and not (options.overwrite or is_resumed):
            raise ValueError(f"{path} exists; name another with --out, or pass --overwrite")
        if checkpoint and checkpoint.resolve() in path.resolve().parents[1:]:
            raise ValueError(f"--out {options.out} lies inside the checkpoint folder; name one outside it")


def cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    return require("distributed", "dask", "--scheduler").Client(address, timeout=10, set_as_default=False)
