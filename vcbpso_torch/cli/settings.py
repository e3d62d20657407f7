"""The arguments that several commands share: what is run, and where the runs go."""

import argparse
import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._support.checks import require
from .._support.files import folder_if_used
from ..sweeps.checkpoints.manifest import MANIFEST
from . import entries, instances


def add_arguments(parser: argparse.ArgumentParser, runs_help: str) -> None:
    instances.add_arguments(parser, instances.SOURCES)
    entries.add_arguments(parser)
    parser.add_argument(
        "--budget", type=int, metavar="N", help="the evaluations of each run, for all configs and algorithms"
    )
    parser.add_argument("--runs", type=int, help=runs_help)
    parser.add_argument("--seed", type=int, help="the random seed; by default 0")
    parser.add_argument(
        "--device", nargs="+", help="the devices, such as cpu or cuda:0 cuda:1; by default a GPU if it suits the work"
    )
    parser.add_argument("--memory", metavar="SIZE", help="the memory limit for each device, such as 2GB")
    parser.add_argument(
        "--checkpoint", type=Path, metavar="DIR", help="store finished runs in this folder, and resume from it"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="the address of a Dask scheduler to run on")


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that the user gave, as keyword arguments. The command is always seeded."""
    return {"seed": 0} | {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def refuse_to_replace(paths: Iterable[Path], options: argparse.Namespace) -> None:
    """Unless asked to, or a checkpoint is resumed."""
    checkpoint = getattr(options, "checkpoint", None)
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
