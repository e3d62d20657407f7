"""Runs the examples of each page in order, in an empty folder."""

import os
import re
import shlex
import socket
import string
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import torch

from .helpers import ROOT, environment, run_python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page):
    """The language, the file name if there is one, and the text."""
    return re.findall(r"(?ms)^```(\w+) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_commands(text, folder):
    text = string.Template(text).substitute(HEAD="127.0.0.1", NODE="127.0.0.1", PORT=free_port())
    if torch.cuda.device_count() < 2:
        text = re.sub(r"cuda:\d", "cpu", text)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with ExitStack() as servers:
        for words in (shlex.split(line, comments=True) for line in text.splitlines()):
            if words[0] == "make":  # CI runs these for real, and the tests are one of them
                subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
            elif words[0] == "pip":  # .ci/check-install does the installing
                extras = re.findall(r"\w+", words[-1])
                assert all(f"\n{extra} = [" in (ROOT / "pyproject.toml").read_text() for extra in extras)
            elif words[-1] == "&":
                server = subprocess.Popen(["env", *words[:-1]], cwd=folder, env=environment(PATH=path))
                servers.callback(server.wait, 30)
                servers.callback(server.terminate)
            else:
                subprocess.run(["env", *words], cwd=folder, env=environment(PATH=path), check=True, timeout=200)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem == "sweeps")) for page in PAGES if blocks(page)],
    ids=lambda page: page.stem,
)
def test_the_examples_run(page, tmp_path):
    script = ""
    for language, file, text in blocks(page):
        assert file or language in ("python", "sh")
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language == "sh":
            run_commands(text, tmp_path)
        else:
            script += text
    run_python("-c", script, cwd=tmp_path)


@each_page
def test_links_and_named_experiments_exist(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
    for module in re.findall(r"python -m (experiments[\w.]+)", text):
        assert (ROOT / module.replace(".", "/")).with_suffix(".py").exists(), module
