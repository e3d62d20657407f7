import csv
import os
import signal
from pathlib import Path

import pytest
import torch

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.pop("TRITON_INTERPRET", None)  # the tests execute compiled kernels
signal.signal(signal.SIGINT, signal.default_int_handler)  # tests press Ctrl-C, which a background job would ignore


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Each Triton kernel takes seconds to compile, so `make test` runs only a sample of the tests that need one."""
    for item in items:
        if "emulator" in item.fixturenames and not item.get_closest_marker("sample"):
            item.add_marker(pytest.mark.slow)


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


@pytest.fixture
def emulator():
    """Runs the Triton engine's compiled kernels on CPU tensors, and notes their launches."""
    pytest.importorskip("triton")
    from .ptx.driver import executing

    with executing() as emulator:
        yield emulator


@pytest.fixture(
    params=[
        pytest.param("numba-cpu", marks=pytest.mark.floors),
        pytest.param("triton-cpu", marks=[pytest.mark.floors, pytest.mark.slow]),
        pytest.param("triton-cuda", marks=pytest.mark.gpu),
        pytest.param("torch-cuda", marks=pytest.mark.gpu),
    ]
)
def accelerator(request):
    """Keyword arguments for each engine and device that must agree with the torch engine on the CPU."""
    if request.param == "triton-cpu":
        request.getfixturevalue("emulator")
    return dict(zip(("engine", "device"), request.param.split("-"), strict=True))


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)
