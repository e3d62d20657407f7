import csv
import os
from pathlib import Path

import pytest
import torch

os.environ.setdefault("MPLBACKEND", "Agg")
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # must be set before Triton is imported


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("VCBPSO_DATA"):
        pytest.skip("VCBPSO_DATA is not set")
    return Path(os.environ["VCBPSO_DATA"])


@pytest.fixture(scope="session")
def optima(data):
    with (data / "optima.csv").open() as file:
        return {(row["file"], int(row["index"])): float(row["optimum"]) for row in csv.DictReader(file)}


@pytest.fixture(scope="session")
def interpreter():
    pytest.importorskip("triton")
    if os.environ.get("TRITON_INTERPRET") != "1":
        pytest.skip("needs TRITON_INTERPRET=1")
    from triton.runtime import interpreter

    # A third of its time goes to overflow checks that only a debug mode reads.
    object.__setattr__(interpreter.interpreter_builder.options, "sanitize_overflow", False)
    # Much of the rest goes to patching the language anew at each call within a kernel. Once a launch will do.
    launch, patched = interpreter.GridExecutor.__call__, set()

    def call(function, *arguments, **named):
        if function.fn.__module__ not in patched:
            patched.add(function.fn.__module__)
            interpreter._patch_lang(function.fn)
        return function.rewrite()(*arguments, **named)

    interpreter.InterpretedFunction.__call__ = call
    interpreter.GridExecutor.__call__ = lambda *arguments, **named: patched.clear() or launch(*arguments, **named)


@pytest.fixture(
    params=[
        pytest.param("numba-cpu", marks=pytest.mark.floors),
        "triton-cpu",
        pytest.param("triton-cuda", marks=pytest.mark.gpu),
        pytest.param("torch-cuda", marks=pytest.mark.gpu),
    ]
)
def accelerator(request):
    """Keyword arguments for each engine and device that must agree with the torch engine on the CPU."""
    if request.param == "triton-cpu":
        request.getfixturevalue("interpreter")
    return dict(zip(("engine", "device"), request.param.split("-"), strict=True))


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)
