"""The arguments that `sweep` and `race` share: configs, and where the runs go."""

import argparse
import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._support.checks import require
from .._support.files import folder_if_used
from ..config import SETTINGS, Config, grid
from ..sweeps import presets
from ..sweeps.manifest import MANIFEST
from ..transfer import parse_transfer
from . import instances, plan_file


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise argparse.ArgumentTypeError(f"expected true or false, got {text!r}")
    return text.lower() in ("true", "yes", "1")


class _Flag(NamedTuple):
    parse: Callable[[str], Any]
    help: str


# One for each of SETTINGS
_FLAGS = {
    "transfer": _Flag(str, "the function that turns a velocity into a chance: VT1-VT4, V1-V4 or S1-S4; by default VT3"),
    "corrected": _Flag(_truth, "correct the velocity of a bit that flipped; by default on, except for S1-S4"),
    "w": _Flag(str, "the inertia: a number, or a line from the first move to the last; by default 1.2-0.99"),
    "c1": _Flag(float, "the pull toward a particle's own best; by default 2"),
    "c2": _Flag(float, "the pull toward the swarm's best; by default 2"),
    "particles": _Flag(int, "the size of a swarm; by default 20"),
    "iterations": _Flag(int, "the moves of a run, after its start; by default 1000"),
    "clamp": _Flag(float, "the largest speed, or inf; by default 5 if uncorrected, and none if corrected"),
    "repair": _Flag(_truth, "drop and add a knapsack's items greedily, so that every selection fits"),
    "accept_ties": _Flag(_truth, "let an equal value replace a best"),
    "mutation": _Flag(float, "how many more bits of a particle flip at random in each move, on average; by default 0"),
    "kick": _Flag(_truth, "flip one bit of a particle that lands on its own or the swarm's best"),
    "swap": _Flag(float, "the chance that a kick also flips a bit of the other value; by default 0"),
    "topology": _Flag(str, "whose best a particle follows: global, ring or von_neumann; by default global"),
}


def add_arguments(parser: argparse.ArgumentParser, runs_help: str) -> None:
    instances.add_arguments(parser, instances.SOURCES)
    axes = parser.add_argument_group(
        "configs", "Each setting of a Config takes one or more values, which form a grid. A switch alone is true."
    )
    axes.add_argument(
        "--preset", type=str.lower, choices=presets.PRESETS, help="a named list of configs; settings vary each of them"
    )
    axes.add_argument("--config", type=Path, metavar="TOML", help="a file of options and grids; flags override it")
    for name in SETTINGS:
        flag = _FLAGS[name]
        values: dict[str, Any] = {"nargs": "*", "metavar": "BOOL"} if flag.parse is _truth else {"nargs": "+"}
        axes.add_argument(f"--{name.replace('_', '-')}", type=flag.parse, help=flag.help, **values)
    parser.add_argument("--runs", type=int, help=runs_help)
    parser.add_argument("--seed", type=int, help="of the random numbers; by default 0")
    parser.add_argument(
        "--device", nargs="+", help="where to run, such as cpu or cuda:0 cuda:1; by default CUDA when present"
    )
    parser.add_argument("--memory", metavar="SIZE", help="working memory for each device, such as 2GB")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="keep finished chunks here, and resume from them"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def configs_of(options: argparse.Namespace) -> list[Config]:
    # A switch that is given no value is true.
    axes = {name: values or [True] for name, values in _given(options, SETTINGS).items()}
    configs = plan_file.apply(options.config, options, axes) if options.config else []
    if options.preset:
        is_corrected = any(parse_transfer(name).implies_correction for name in axes.get("transfer", []))
        changed = [*axes, "corrected"] if is_corrected else axes
        changes = [{name: getattr(config, name) for name in changed} for config in grid(**axes)]
        varied = (replace(config, **change) for config in presets.preset(options.preset) for change in changes)
        configs = [*dict.fromkeys(varied), *configs]  # a setting can make two of the preset's configs the same
    return configs or grid(**axes)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user gave, as keyword arguments. The command is always seeded."""
    return {"seed": 0} | _given(options, names)


def _given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def refuse_to_replace(paths: Iterable[Path], options: argparse.Namespace) -> None:
    """Unless asked to, or a checkpoint is resumed."""
    checkpoint = options.checkpoint
    is_resumed = checkpoint and any([*checkpoint.glob(MANIFEST), *checkpoint.glob(f"*/{MANIFEST}")])
    for path in paths:
        if path.exists() and not (options.overwrite or is_resumed):
            raise ValueError(f"{path} exists; name another with --out, or pass --overwrite")
        if checkpoint and checkpoint.resolve() in path.resolve().parents[1:]:
            raise ValueError(f"--out {options.out} lies inside the checkpoint folder; name one outside it")


def out_folder(folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """It is made before the work, so that a wrong path costs none."""
    return contextlib.nullcontext() if folder is None else folder_if_used(folder)


def cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    return require("distributed", "dask", "--scheduler").Client(address, timeout=10, set_as_default=False)
