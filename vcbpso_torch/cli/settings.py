"""The arguments that several commands share: configs, and where the runs go."""

import argparse
import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._support.checks import require
from .._support.files import folder_if_used
from ..core.config import SETTINGS, Config, grid
from ..core.transfer import parse_transfer
from ..sweeps import presets
from ..sweeps.checkpoints.manifest import MANIFEST
from . import instances, sweep_file


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise argparse.ArgumentTypeError(f"expected true or false, got {text!r}")
    return text.lower() in ("true", "yes", "1")


class _Flag(NamedTuple):
    parse: Callable[[str], Any]
    help: str


# One for each of SETTINGS
_FLAGS = {
    "transfer": _Flag(
        str, "the transfer function: VT1-VT4, V1-V4 or S1-S4; VCv1-VCv4 are VT1-VT4 with the correction; by default VT3"
    ),
    "corrected": _Flag(_truth, "correct the velocity after a bit flips; by default true, except for S1-S4"),
    "w": _Flag(str, "the inertia weight: a number, or FIRST-LAST for a linear schedule; by default 1.2-0.99"),
    "c1": _Flag(float, "the acceleration coefficient of the personal best; by default 2"),
    "c2": _Flag(float, "the acceleration coefficient of the global best; by default 2"),
    "particles": _Flag(int, "the swarm size; by default 20"),
    "iterations": _Flag(int, "the number of iterations of each run; by default 1000"),
    "clamp": _Flag(float, "the velocity limit (Vmax), or inf; by default 5 if uncorrected, and inf if corrected"),
    "repair": _Flag(_truth, "make each knapsack solution feasible by greedy repair"),
    "accept_ties": _Flag(_truth, "let a position of equal value replace a personal or global best"),
    "mutation": _Flag(float, "bit-flip mutation: the mean number of flips per particle and iteration; by default 0"),
    "kick": _Flag(_truth, "flip one bit of a particle that equals its personal or the global best"),
    "swap": _Flag(float, "the probability that a kick also flips a bit of the opposite value; by default 0"),
    "topology": _Flag(str, "the neighbourhood topology: global, ring or von_neumann; by default global"),
}


def add_arguments(parser: argparse.ArgumentParser, runs_help: str) -> None:
    instances.add_arguments(parser, instances.SOURCES)
    axes = parser.add_argument_group(
        "configs",
        "Each setting takes one or more values, and every combination is run.\nA BOOL flag without a value means true.",
    )
    axes.add_argument(
        "--preset",
        type=str.lower,
        choices=presets.PRESETS,
        help="a named list of configs; other settings replace theirs",
    )
    axes.add_argument("--config", type=Path, metavar="TOML", help="a TOML file of options and grids; flags override it")
    for name in SETTINGS:
        flag = _FLAGS[name]
        values: dict[str, Any] = {"nargs": "*", "metavar": "BOOL"} if flag.parse is _truth else {"nargs": "+"}
        axes.add_argument(f"--{name.replace('_', '-')}", type=flag.parse, help=flag.help, **values)
    parser.add_argument("--runs", type=int, help=runs_help)
    parser.add_argument("--seed", type=int, help="the random seed; by default 0")
    parser.add_argument(
        "--device", nargs="+", help="the devices, such as cpu or cuda:0 cuda:1; by default a GPU if there is one"
    )
    parser.add_argument("--memory", metavar="SIZE", help="the memory limit for each device, such as 2GB")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="store finished runs in this folder, and resume from it"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="the address of a Dask scheduler to run on")


def configs_of(options: argparse.Namespace) -> list[Config]:
    # A switch that is given no value is true.
    axes = {name: values or [True] for name, values in _given(options, SETTINGS).items()}
    configs = sweep_file.apply(options.config, options, axes) if options.config else []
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
            raise ValueError(f"{path} exists; choose another path with --out, or pass --overwrite")
        if checkpoint and checkpoint.resolve() in path.resolve().parents[1:]:
            raise ValueError(f"--out {options.out} is inside the checkpoint folder; choose a folder outside it")


def out_folder(folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """It is made before the work, so that a wrong path costs none."""
    return contextlib.nullcontext() if folder is None else folder_if_used(folder)


def cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    return require("distributed", "dask", "--scheduler").Client(address, timeout=10, set_as_default=False)
