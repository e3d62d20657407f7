"""Check and time the library on this machine, and print a report in Markdown."""

import argparse
from pathlib import Path

from ..._support.checks import counted
from ..._support.files import atomic_write
from .report import Report

USAGE = "[flags]"
EXAMPLES = ("vcbpso check --out report.md",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--out", type=Path, metavar="FILE", help="also write the report to this file")


def run(options: argparse.Namespace) -> None:
    report = Report()
    lines = []
    for line in report.lines():
        print(line, flush=True)  # a faulty driver may end the process at any point
        lines.append(line)
    if options.out is not None:
        with atomic_write(options.out) as file:
            file.write("".join(f"{line}\n" for line in lines).encode())
    if report.failures:
        raise ValueError(f"{counted(report.failures, 'check')} did not pass")
