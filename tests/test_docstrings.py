"""The reference: every public name explains its arguments and its result, and its examples are true."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest
import torch
import yaml

import vcbpso_torch as vc
from vcbpso_torch import plots, tuning

from .helpers import ROOT

NAMES = {vc: vc.__all__, plots: plots.__all__, tuning: [*tuning.__all__, *tuning.ADAPTERS]}
PUBLIC = {name: getattr(module, name) for module, names in NAMES.items() for name in names if name != "__version__"}
MAIN = ["maximize", "minimize", "sweep", "study", "race", "solve_exact", "Swarm", "Problem", "search_masks", "tune"]


def hidden_members():
    """The patterns of those that the site leaves out of the reference."""
    *_, reference = yaml.safe_load((ROOT / "mkdocs.yml").read_text())["plugins"]
    filters = reference["mkdocstrings"]["handlers"]["python"]["options"]["filters"]
    return [pattern.removeprefix("!") for pattern in filters]


def with_methods():
    found = dict(PUBLIC)
    hidden = hidden_members()
    for name, public in PUBLIC.items():
        members = vars(public) if inspect.isclass(public) else {}
        for member in members:
            if inspect.isroutine(getattr(public, member)) and not any(re.search(pattern, member) for pattern in hidden):
                found[f"{name}.{member}"] = getattr(public, member)
    # scikit-learn adds methods of its own to the selector.
    return {name: public for name, public in found.items() if public.__module__.startswith("vcbpso_torch")}


def arguments_of(public):
    if dataclasses.is_dataclass(public):
        return {field.name for field in dataclasses.fields(public) if not field.name.startswith("_")}
    if public is vc.Results:  # only the library makes them
        return set()
    return set(inspect.signature(public).parameters) - {"self"}


DOCUMENTED = with_methods()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_argument_and_the_result_are_explained(name):
    public = DOCUMENTED[name]
    text = inspect.getdoc(public)
    explained = set(re.findall(r"(?m)^    \**(\w+)(?: \(\w+\))?: \S", text))
    assert arguments_of(public) <= explained
    if not inspect.isclass(public) and inspect.signature(public).return_annotation is not None:
        assert "\nReturns:\n" in text


@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if name in MAIN or ">>>" in public.__doc__])
def test_the_examples_are_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    imports = {"np": np, "torch": torch, "vc": vc, "tuning": tuning}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), imports, name, None, None)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == vc.__version__
