"""The parser of the command line, with examples in its help and suggestions in its errors."""

import argparse
import difflib
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from .._version import __version__
from . import check, race, report, select, solve, sweep
from .terminal import printable

COMMANDS = {"sweep": sweep, "race": race, "solve": solve, "select": select, "report": report, "check": check}
_DESCRIPTION = "Binary particle swarm optimisation (BPSO) with velocity correction."
_EPILOG = f"example:\n  {sweep.EXAMPLES[0]}\n\nRun 'vcbpso COMMAND --help' for the flags and examples of a command."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        """Without the usage text, which would hide the message."""
        self.exit(2, f"{self.prog}: error: {printable(message)}\nRun '{self.prog} --help' for help.\n")

    def flags(self) -> set[str]:
        """The long flags. argparse has no public list of a parser's arguments."""
        return {flag for action in self._actions for flag in action.option_strings if flag.startswith("--")}


class CommandLine:
    def __init__(self) -> None:
        self.parser = _Parser(prog="vcbpso", description=_DESCRIPTION, epilog=_EPILOG)
        self.parser.add_argument("--version", action="version", version=f"vcbpso_torch {__version__}")
        self.parser.set_defaults(command=lambda options: self.parser.print_help())
        subparsers = self.parser.add_subparsers(title="commands", metavar="COMMAND", dest="command_name")
        self.commands: dict[str, _Parser] = {}
        for name, module in COMMANDS.items():
            self.commands[name] = subparsers.add_parser(
                name,
                help=module.__doc__,
                prog=f"vcbpso {name}",
                usage=f"%(prog)s {module.USAGE}",
                description=module.__doc__,
                epilog="\n  ".join(["examples:", *module.EXAMPLES]),
                allow_abbrev=False,  # an abbreviated flag could stop working when a later release adds one
            )
            module.add_arguments(self.commands[name])
            self.commands[name].set_defaults(command=module.run)

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        if arguments and not arguments[0].startswith("-") and arguments[0] not in COMMANDS:
            advice = _did_you_mean(arguments[0], COMMANDS) or f"; choose from {', '.join(COMMANDS)}"
            self.parser.error(f"unknown command {arguments[0]!r}{advice}")
        options, unknown = self.parser.parse_known_args(arguments)
        if unknown:
            self.commands.get(options.command_name, self.parser).error(self._complaint(unknown, options.command_name))
        return options

    def _complaint(self, unknown: Sequence[str], command: str | None) -> str:
        flag = next((word.partition("=")[0] for word in unknown if word.startswith("-")), None)
        if flag is None:
            return f"unexpected arguments: {' '.join(unknown)}; write all files together, before the flags"
        owners = [f"'vcbpso {name}'" for name, parser in self.commands.items() if flag in parser.flags()]
        if owners:
            return f"unknown flag {flag}; write it after {' or '.join(owners)}"
        parser = self.parser if command is None else self.commands[command]
        return f"unknown flag {flag}{_did_you_mean(flag, parser.flags())}"


def _did_you_mean(word: str, known: Collection[str]) -> str:
    """The end of a message, or "" if no known word is similar."""
    word = word.lower()
    completions = sorted(each for each in known if each.startswith(word))
    similar = completions or difflib.get_close_matches(word, known, n=1, cutoff=0.7)
    return f"; did you mean {' or '.join(similar)}?" if similar else ""
