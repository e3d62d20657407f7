import errno
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.sweeps import worker

from ...helpers import assert_same_results, count_ones, environment

KNAPSACK = vc.Knapsack.random("UCI", 100, seed=0)
CONFIGS = vc.grid(transfer="VT2", w=[1.0, 0.9], particles=[5, 20], iterations=30)
LONG = "sweep --random UCI:100 --transfer VT2 --w 1.0 0.9 --iterations 300 --memory 2MB --device cpu --checkpoint"


def sweep(folder, runs=12, **options):
    settings = {"problem": KNAPSACK, "configs": CONFIGS, "seed": 0, "track": ["best", "dist_eff"]} | options
    return vc.sweep(runs=runs, checkpoint=folder, **settings)


def chunks(folder):
    return sorted(folder.glob("chunk-*.npz"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def computed(monkeypatch):
    sizes, real = [], worker._run
    monkeypatch.setattr(worker, "_run", lambda *arguments: sizes.append(arguments[1].swarms) or real(*arguments))
    return sizes


@pytest.mark.parametrize("average", [False, True])
def test_only_what_is_missing_is_done(tmp_path, computed, average):
    expected = {runs: sweep(None, runs, average=average) for runs in (5, 30)}
    sweep(tmp_path, average=average)
    computed.clear()
    assert_same_results(expected[30], sweep(tmp_path, 30, memory="500kB", average=average))
    assert_same_results(expected[5], sweep(tmp_path, 5, seed=None, average=average))
    assert sum(computed) == 4 * 18


def test_cut_off_missing_and_doubled_chunks(tmp_path):
    expected = sweep(tmp_path, average=True)
    first, second, third, *_ = chunks(tmp_path)
    first.write_bytes(first.read_bytes()[:300])
    second.unlink()
    (tmp_path / "chunk-twin.npz").write_bytes(third.read_bytes())
    assert_same_results(expected, sweep(tmp_path, average=True))


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(chunks(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*chunk-") as caught:
        patch.setattr(os, "fsync", fsync)
        sweep(tmp_path)
    assert len(contents(tmp_path)) == 3 and caught.value.results.finished.any()
    assert_same_results(sweep(None), sweep(tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed=0, not 1"),
        ({"configs": CONFIGS[::-1]}, "other configs"),
        ({"problem": vc.Knapsack(KNAPSACK.profits, KNAPSACK.weights, 9, name=KNAPSACK.name)}, "problem"),
        ({"track": "best"}, "track"),
        ({"engine": "torch"}, "engine"),
    ],
)
def test_another_sweeps_folder_is_refused_and_left_alone(tmp_path, change, message):
    sweep(tmp_path, 2)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"different sweep.*{message}"):
        sweep(tmp_path, 4, **change)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("has_executor", [False, True])
def test_a_folder_of_the_torch_engine_continues_with_it(tmp_path, has_executor):
    configs = vc.Config("VT3", iterations=30)  # the engines round it differently
    sweep(tmp_path, 2, configs=configs, engine="torch", device="cpu")
    with ThreadPoolExecutor(1) as pool:
        found = sweep(tmp_path, 4, configs=configs, executor=pool if has_executor else None)
    assert found.provenance["engines"] == ["torch"]
    assert_same_results(found, sweep(None, 4, configs=configs, engine="torch", device="cpu"))


@pytest.mark.parametrize(("stored", "now"), [("torch", "numba"), ("numba", "torch")])
def test_an_executor_refuses_another_engines_folder(tmp_path, stored, now):
    sweep(tmp_path, 2, engine=stored, device="cpu")
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match=f"different sweep.*engine='{stored}'"):
            sweep(tmp_path, 4, engine=now, device="cpu", executor=pool)
        assert sweep(tmp_path, 4, engine=stored, device="cpu", executor=pool).finished.all()


def test_another_function_of_the_same_name_is_refused_but_a_noisy_one_resumes(tmp_path):
    sweep(tmp_path / "a", 2, problem=vc.Problem(lambda bits: count_ones(bits), 9))
    with pytest.raises(ValueError, match="another problem"):
        sweep(tmp_path / "a", 3, problem=vc.Problem(lambda bits: count_ones(bits) * 2, 9))
    noisy = vc.Problem(lambda bits: torch.rand(len(bits)), 9)
    first = sweep(tmp_path / "b", 2, problem=noisy)
    assert torch.equal(sweep(tmp_path / "b", 3, problem=noisy).best_value[:, :2], first.best_value)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(ValueError, match="thesis.tex"):
        sweep(tmp_path)
    assert contents(tmp_path) == {"thesis.tex": b"mine"}


def start(folder, runs):
    command = [sys.executable, "-m", "vcbpso_torch", *LONG.split(), folder, "--runs", str(runs)]
    restore_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment(), text=True, preexec_fn=restore_ctrl_c, **streams)


def wait_for_a_new_chunk(folder, process):
    count = len(chunks(folder))
    while len(chunks(folder)) == count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def assert_resumes(folder, runs):
    options = {"configs": vc.grid(transfer="VT2", w=[1.0, 0.9], iterations=300), "track": None, "device": "cpu"}
    assert_same_results(sweep(None, runs, **options), sweep(folder, runs, **options))


@pytest.mark.slow
def test_sigkill_at_random_moments(tmp_path):
    for delay in random.Random(0).sample(range(150), 3):
        with start(tmp_path, 10**5) as process:
            wait_for_a_new_chunk(tmp_path, process)
            time.sleep(delay / 1000)
            process.kill()
    assert_resumes(tmp_path, 1200)


@pytest.mark.slow
def test_ctrl_c_keeps_what_finished(tmp_path):
    with start(tmp_path, 10**5) as process:
        wait_for_a_new_chunk(tmp_path, process)
        process.send_signal(signal.SIGINT)
        assert "same command" in process.communicate(timeout=60)[1] and process.returncode == 130
    assert_resumes(tmp_path, 100)


@pytest.mark.slow
def test_two_processes_on_one_folder(tmp_path):
    with start(tmp_path / "new", 500) as first, start(tmp_path / "new", 500) as second:
        assert [first.wait(120), second.wait(120)] == [0, 0]
    assert_resumes(tmp_path / "new", 500)
