"""The rules of docs/architecture.md that the import linter does not check."""

import ast
import pickle
import re
from collections import Counter
from importlib import import_module

import pytest

from vcbpso_torch._support import moved
from vcbpso_torch._support.jit import numba_shortcuts

from .helpers import ROOT


def nodes_in(folder):
    return [(path, node) for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]


def modules_imported_by(node):
    if isinstance(node, ast.ImportFrom):
        return [node.module or ""]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


@pytest.fixture(scope="module")
def package():
    return nodes_in("vcbpso_torch")


@pytest.mark.parametrize(("folder", "other"), [("tests", "experiments"), ("experiments", "tests")])
def test_the_tests_and_the_experiments_do_not_import_each_other(folder, other):
    imported = {name.partition(".")[0] for _, node in nodes_in(folder) for name in modules_imported_by(node)}
    assert "vcbpso_torch" in imported and other not in imported


def test_no_two_classes_have_one_name(package):
    counts = Counter(node.name.lstrip("_") for _, node in package if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_an_edit_to_any_kernel_invalidates_the_cached_kernels(package):
    compiling = {path for path, node in package for name in modules_imported_by(node) if name.endswith("jit.compiling")}
    assert ROOT / "vcbpso_torch/engines/cpu/move.py" in compiling
    assert compiling | {ROOT / "vcbpso_torch/core/rng.py"} <= set(numba_shortcuts._kernel_sources())


def test_the_architecture_page_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    paths = [ROOT / "experiments", ROOT / "tests", *(ROOT / "tests").rglob("*"), *(ROOT / "vcbpso_torch").rglob("*")]
    assert named and [name for name in named if not any(path.match(name) for path in paths)] == []


@pytest.mark.parametrize(("old", "new"), moved._MOVED.items())
def test_an_old_module_name_gives_the_module_that_replaced_it(old, new):
    assert import_module(f"vcbpso_torch.{old}") is import_module(f"vcbpso_torch.{new}")


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("analysis.sweep_plots", "convergence"),
        ("classifiers.folds", "Split"),
        ("core.tables", "Table"),
        ("problems.readers.datasets", "read_dataset"),
        ("stepping.history", "jump_distances"),
        ("tuning.trials", "TuneResult"),
    ],
)
def test_a_pickle_finds_what_it_names_in_a_moved_module(module, name):
    assert pickle.loads(f"cvcbpso_torch.{module}\n{name}\n.".encode()).__name__.endswith(name)
