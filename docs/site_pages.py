"""MkDocs hooks for the pages that are not files in this folder: the README, the notebooks and the reference."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nbformat
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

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
    pages: dict[str, str | bytes] = {
        "index.md": _from_the_root("README.md"),
        "contributing.md": _from_the_root("CONTRIBUTING.md"),
        "notebooks/index.md": _notebooks(),
        "reference/vcbpso_torch.md": _reference("vcbpso_torch", vcbpso_torch.__all__, _IMPORTS),
        "reference/tuning.md": _reference("vcbpso_torch.tuning", [*tuning.__all__, *tuning.ADAPTERS], _IMPORTS),
        "reference/plots.md": _reference("vcbpso_torch.plots", plots.__all__, plots.__doc__),
        "reference/command.md": _command(),
    }
    for notebook in NOTEBOOKS:
        pages |= {f"notebooks/{name}": content for name, content in _rendered(notebook).items()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    """The pages are written to be read in the repository."""
    markdown = re.sub(r"\]\(\.\./(notebooks/.*?)\.ipynb\)", r"](\1.md)", markdown)
    markdown = markdown.replace("](../CONTRIBUTING.md)", "](contributing.md)")
    markdown = markdown.replace("```\n\n```text\n", "```\n\n```text Output\n")
    # A block whose opening line names a file gets that name as its title.
    return re.sub(r"(?m)^```(\w+) (\S+)$", r'```\1 title="\2"', markdown)


def _from_the_root(name: str) -> str:
    text = (ROOT / name).read_text(encoding="utf-8")
    text = text.replace("](docs/", "](").replace("](CONTRIBUTING.md)", "](contributing.md)")
    return text.replace("](notebooks)", "](notebooks/index.md)")


def _notebooks() -> str:
    lines = ["# Notebooks", "", "Each page shows a notebook with its outputs, and has a link to download it.", ""]
    for notebook in NOTEBOOKS:
        title = nbformat.read(notebook, 4).cells[0].source.splitlines()[0].removeprefix("# ")
        lines.append(f"1. [{title}]({notebook.stem}.md)")
    return "\n".join(lines)


def _rendered(path: Path) -> dict[str, str | bytes]:
    """The notebook's page, its plots and the notebook itself, by their file names. Nothing is executed."""
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(1, nbformat.v4.new_markdown_cell(f"[Download this notebook]({path.name})"))
    page, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
    # The theme styles only tables that have no class.
    page = page.replace('<table border="1" class="dataframe">', "<table data-frame>")
    return {f"{path.stem}.md": page, path.name: path.read_bytes(), **resources["outputs"]}


def _reference(module: str, names: Iterable[str], introduction: str) -> str:
    documented = sorted((name for name in names if not name.startswith("_")), key=str.lower)
    return "\n\n".join([f"# {module}", introduction, *(f"::: {module}.{name}" for name in documented)])


def _command() -> str:
    parts = ["# The command"]
    for parser in CommandLine().commands.values():
        parts += [f"## {parser.prog}", f"```text\n{parser.format_help()}```"]
    return "\n\n".join(parts)
