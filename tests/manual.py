"""Runs the examples of a page of the manual, in order and in an empty folder.

A `text` block shows what the block before it prints. `python -m tests.manual PAGE ...` writes the present outputs and
plots into pages and notebooks.
"""

import os
import re
import shlex
import shutil
import socket
import string
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import torch

from .helpers import ROOT, environment, run_python

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
_BLOCK = re.compile(r"(?ms)^```(\w+) ?(\S*)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?")
_MODULES_BY_EXTRA = {
    "pruning": "torch_pruning",
    "sklearn": "sklearn",
    "optuna": "optuna",
    "dask": "distributed",
    "excel": "openpyxl",
}
_END_OF_BLOCK = "<end of block>\n"


class Block(NamedTuple):
    language: str
    file: str  # a block with a file name is written to that file, and not run
    text: str
    output: str


def blocks(page):
    return [Block(*groups) for groups in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def plots(page):
    """The images that the page's own examples draw."""
    text = page.read_text(encoding="utf-8")
    return [name for name in re.findall(r"!\[.*?\]\((.*?)\)", text) if f'savefig("{name}")' in text]


def outputs(page, folder):
    """What each block prints. The README's examples can import only the extras that it has installed above them."""
    absent = set(_MODULES_BY_EXTRA.values()) if page.name == "README.md" else set()
    script = f"import sys\nsys.modules.update(dict.fromkeys({absent!r}))\n"
    printed = {}
    python_blocks = []
    for place, block in enumerate(blocks(page)):
        if block.file:
            (folder / block.file).write_text(block.text, encoding="utf-8")
            printed[place] = ""
        elif block.language == "sh":
            printed[place] = _run_commands(block.text, folder)
            for module in absent & {_MODULES_BY_EXTRA.get(extra) for extra in _installed_extras(block.text)}:
                script += f"del sys.modules[{module!r}]\n"
        else:
            assert block.language == "python", block
            script += f"{block.text}print({_END_OF_BLOCK!r}, end='')\n"
            python_blocks.append(place)
    if python_blocks:
        parts = run_python("-c", script, cwd=folder, COLUMNS="80").split(_END_OF_BLOCK)
        printed |= dict(zip(python_blocks, parts[:-1], strict=True))
    return [re.sub(r"(?m) +$", "", printed[place]) for place in sorted(printed)]


def comparable(output):
    """Without the engine, the device and the time, which depend on the machine."""
    return re.sub(r"(?m)\w+ engine on .*, [\d.]+ s$", "", output)


def _installed_extras(commands):
    return re.findall(r"\w+", " ".join(re.findall(r"(?m)^pip install .*\[(.*)\]", commands)))


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _run_commands(text, folder):
    text = string.Template(text).substitute(HEAD="127.0.0.1", NODE="127.0.0.1", PORT=_free_port())
    if torch.cuda.device_count() < 2:
        text = re.sub(r"cuda:\d", "cpu", text)
    variables = environment(PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", COLUMNS="80")
    printed = ""
    with ExitStack() as servers:
        for line in text.splitlines():
            words = shlex.split(line, comments=True)
            if words[0] == "make":  # CI runs these for real, and the tests are one of them
                subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
            elif words[0] == "pip":  # .ci/check-install does the installing
                project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
                assert set(_installed_extras(line)) <= set(project["optional-dependencies"])
            elif words[-1] == "&":
                server = subprocess.Popen(["env", *words[:-1]], cwd=folder, env=variables)
                servers.callback(server.wait, 30)
                servers.callback(server.terminate)
            else:
                printed += subprocess.check_output(["env", *words], cwd=folder, env=variables, text=True, timeout=200)
    return printed


def executed_notebook(path, folder):
    import nbclient
    import nbformat

    client = nbclient.NotebookClient(nbformat.read(path, 4), timeout=200, record_timing=False, coalesce_streams=True)
    return client.execute(cwd=folder, env=environment(MPLBACKEND=None))


def _update_page(page, folder):
    printed = iter(outputs(page, folder))

    def with_output(match):
        source = match.string[match.start() : match.end(3)] + "```"
        output = next(printed)
        return f"{source}\n\n```text\n{output}```" if output else source

    page.write_text(_BLOCK.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")
    for name in plots(page):
        shutil.copy(folder / name, page.parent / name)


def _update_notebook(path, folder):
    import nbformat

    notebook = executed_notebook(path, folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # a notice that was cleared leaves a blank line
            cell.outputs = [output for output in cell.outputs if output.get("text", "any").strip()]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        update = _update_notebook if path.suffix == ".ipynb" else _update_page
        with tempfile.TemporaryDirectory() as scratch:
            update(path, Path(scratch))
