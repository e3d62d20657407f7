"""The `vcbpso` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from .._version import __version__
from . import race, report, select, solve, sweep

COMMANDS = {"sweep": sweep, "race": race, "solve": solve, "select": select, "report": report}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="vcbpso", description="Velocity-corrected binary particle swarms.")
    parser.add_argument("--version", action="version", version=f"vcbpso_torch {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        # An abbreviated flag could stop working when a later release adds one.
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names from files may not fit the terminal's encoding
    try:
        options.command(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        kept = "; run the same command to go on" if getattr(options, "checkpoint", None) else ""
        print(f"vcbpso: interrupted{kept}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        print(f"vcbpso: error: {_cause(error)}", file=sys.stderr)
        return 1
    return 0


def _cause(error: Exception) -> str:
    return f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
