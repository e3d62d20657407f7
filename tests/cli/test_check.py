"""`vcbpso check`. Its GPU side runs on the stand-in, in `check_on_pretend_cuda`."""

import getpass
import itertools
import platform
import sys
import warnings
from pathlib import Path

import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.cli import main
from vcbpso_torch.cli.check import comparisons, machine, timings
from vcbpso_torch.cli.check.report import anonymous
from vcbpso_torch.engines.cpu.engine import NumbaEngine
from vcbpso_torch.engines.gpu.tiling import Tiling, all_tilings
from vcbpso_torch.problems.classifiers.fitness import Fitness

from ..helpers import run_python

GPU = torch.device("cuda", 0)


@pytest.fixture
def only(monkeypatch):
    """Leaves the checks on the CPU whose titles have these words, and no timings."""

    def only(words, checks_on=comparisons.checks_on):
        def chosen(device, has_triton):
            return [check for check in checks_on(device, has_triton) if words in check.title]

        monkeypatch.setattr(comparisons, "checks_on", chosen)

    monkeypatch.setattr(machine, "devices", lambda: [torch.device("cpu")])
    monkeypatch.setattr(timings, "jobs", list)
    return only


@pytest.mark.slow
def test_the_whole_report(tmp_path):
    printed = run_python("-m", "vcbpso_torch", "check", "--out", "report.md", cwd=tmp_path, timeout=600)
    assert (tmp_path / "report.md").read_text() == printed
    assert f"| vcbpso_torch | {vc.__version__} |" in printed and printed.endswith("\nAll checks passed.\n")
    assert printed.count("| cpu | VT2") == 4 and printed.count("(numba)") == 4
    assert "Warnings" not in printed and anonymous(printed) == printed


@pytest.mark.slow
def test_the_gpu_side():
    pytest.importorskip("triton")
    assert len(run_python("-m", "tests.cli.check_on_pretend_cuda", timeout=900).split()) == 3


def test_a_wrong_run_fails_the_command_and_is_still_reported(only, monkeypatch, capsys, tmp_path):
    def without_constraints(self, state, items, repair, count, real=NumbaEngine.run_knapsack):
        real(self, state, type(items)(items.rows, items.capacities * 2, items.scales), repair, count)

    only("VT2 on a knapsack")
    assert main(["check"]) == 0
    monkeypatch.setattr(NumbaEngine, "run_knapsack", without_constraints)
    assert main(["check", "--out", str(tmp_path / "report.md")]) == 1
    assert capsys.readouterr().err == "vcbpso: error: 1 check did not pass\n"
    assert "**wrong result**: `the runs differ in best_bits`" in (tmp_path / "report.md").read_text()


def test_a_wrong_model_kernel_fails_the_command(only, monkeypatch, capsys):
    only("naive_bayes")
    monkeypatch.setattr(Fitness, "by_tensors", lambda *arguments, real=Fitness.by_tensors: real(*arguments) + 1e-15)
    assert main(["check"]) == 1
    assert "wrong result" in capsys.readouterr().out


def test_errors_and_warnings_stay_text_on_one_line(only, monkeypatch, capsys):
    def fail():
        warnings.warn("a | b", RuntimeWarning, stacklevel=1)
        raise OSError(f"`x` | <img>\nin {Path.home() / 'cache'}" + " and so on" * 500 + ", the cause")

    monkeypatch.setattr(comparisons, "checks_on", lambda *_, **__: [comparisons.Check("Trial", fail)] * 2)
    assert main(["check"]) == 1
    lines = capsys.readouterr().out.splitlines()
    first, second = (line for line in lines if "Trial" in line)
    assert first == second and first.count("|") == 4 and first.count("`") == 2 and len(first) < 400
    assert "**could not run**: `OSError: x <img> in <path> and so on" in first and first.endswith("the cause` |")
    assert lines.count("- `a b`") == 1 and lines[-1] == "**2 checks did not pass.**"


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("no /usr/include/Python.h here", "no <path> here"),
        (r"cannot open 'C:\Users\someone\k.dll'", "cannot open '<path>'"),
        (r"cannot open \\server\someone\k.dll", "cannot open <path>"),
        ("['gcc', '-I/srv/someone/include', '-L/srv/someone']", "['gcc', '-I<path>', '-L<path>']"),
        ("see ~/.triton/cache", "see <path>"),
        ("/home/first last/.cache is full", "<path> is full"),
        ("Someone may not write on node-7", "<name> may not write on <name>"),
        ("3/4 of the input/output", "3/4 of the input/output"),
    ],
)
def test_paths_and_names_are_left_out(monkeypatch, message, expected):
    monkeypatch.setattr(Path, "home", lambda: Path("/home/first last"))
    monkeypatch.setattr(getpass, "getuser", lambda: "someone")
    monkeypatch.setattr(platform, "node", lambda: "node-7")
    assert anonymous(message) == expected


def test_a_missing_triton_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    assert machine.facts([])["triton"] == "not installed"
    assert machine.missing([GPU])[0].startswith("Triton is not installed")


def test_a_missing_compiler_and_an_old_gpu_are_named(monkeypatch):
    pytest.importorskip("triton")
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 5))
    text = " ".join(machine.missing([GPU]))
    assert "needs a C compiler" in text and "8.0 as its minimum, and cuda:0 is below" in text


@pytest.mark.parametrize("is_knapsack", [False, True])
def test_every_tiling_is_checked(is_knapsack):
    sizes = [2**power + extra for power in range(20) for extra in (0, 1)]
    shapes = itertools.product(sizes, sizes, (0, 1, 7, 8, 100) if is_knapsack else (0,))
    used = {Tiling.of(particles, n_bits, is_knapsack, repaired) for particles, n_bits, repaired in shapes}
    assert set(all_tilings(is_knapsack)) == used
