"""MkDocs hooks for the pages that are not files in this folder: the README, the notebooks and the reference."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import vcbpso_torch
from vcbpso_torch import plots, tuning
from vcbpso_torch.cli.parsing import CommandLine

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
_IMPORTS = """The examples assume these imports:

```python
import numpy as np
import torch

import vcbpso_torch as vc
from vcbpso_torch import tuning
```"""


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": _home(),
        "notebooks/index.md": _notebooks(),
        "reference/vcbpso_torch.md": _reference("vcbpso_torch", vcbpso_torch.__all__, _IMPORTS),
        "reference/tuning.md": _reference("vcbpso_torch.tuning", [*tuning.__all__, *tuning.ADAPTERS], _IMPORTS),
        "reference/plots.md": _reference("vcbpso_torch.plots", plots.__all__, plots.__doc__),
        "reference/command.md": _command(),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for notebook in NOTEBOOKS:
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    """The pages are written to be read in the repository."""
    markdown = markdown.replace("](../notebooks/", "](notebooks/")
    # A block whose opening line names a file gets that name as its title.
    return re.sub(r"(?m)^```(\w+) (\S+)$", r'```\1 title="\2"', markdown)


def _home() -> str:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return readme.replace("](docs/", "](").replace("](notebooks)", "](notebooks/index.md)")


def _notebooks() -> str:
    lines = ["# Notebooks", "", "Download one and open it in Jupyter.", ""]
    for notebook in NOTEBOOKS:
        first_cell = json.loads(notebook.read_text(encoding="utf-8"))["cells"][0]
        title = "".join(first_cell["source"]).splitlines()[0].removeprefix("# ")
        lines.append(f"1. [{title}]({notebook.name})")
    return "\n".join(lines)


def _reference(module: str, names: Iterable[str], introduction: str) -> str:
    documented = sorted((name for name in names if not name.startswith("_")), key=str.lower)
    return "\n\n".join([f"# {module}", introduction, *(f"::: {module}.{name}" for name in documented)])


def _command() -> str:
    parts = ["# The command"]
    for parser in CommandLine().commands.values():
        parts += [f"## {parser.prog}", f"```text\n{parser.format_help()}```"]
    return "\n\n".join(parts)
