"""The `vcbpso` command."""

import io
import os
import sys
from collections.abc import Sequence

from .parsing import COMMANDS, CommandLine

__all__ = ["COMMANDS", "main"]


def main(arguments: Sequence[str] | None = None) -> int:
    options = CommandLine().parse(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names from files may not fit the terminal's encoding
    try:
        options.command(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        kept = "; run the same command to resume" if getattr(options, "checkpoint", None) else ""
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
