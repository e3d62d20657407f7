import errno
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import vcbpso_torch as vc
from vcbpso_torch.tuning import tune

from ..helpers import FILES

WEIGHTS = np.arange(1.0, 17) * (-1) ** np.arange(16)


def search(path, budget, calls, stop_at=None, **options):
    def objective(bits):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append(bits.tolist())
        return bits.numpy() @ WEIGHTS

    return vc.maximize(objective, 16, budget, **{"seed": 0, "batched": False, "checkpoint": path} | options)


@pytest.mark.parametrize(
    ("budget", "options"), [(24, {}), (600, {}), (60, {"config": vc.Config("VT2", particles=6), "cache": True})]
)
def test_a_stopped_search_ends_as_an_unbroken_one_and_repeats_nothing(tmp_path, budget, options):
    whole, parts, path = [], [], tmp_path / "run.jsonl"
    expected = search(None, budget, whole, **options)
    for stop_at in (3, budget // 2):
        assert search(path, budget, parts, stop_at, **options).stop_reason == "interrupted"
        with path.open("ab") as file:
            file.write(b'["ab12", 3.')  # torn by a kill
    found = search(path, budget, parts, **options)
    assert parts == whole and (found.indices, found.evaluations) == (expected.indices, budget)
    longer = search(path, budget + 12, parts, **options)
    assert longer.evaluations == len(parts) == budget + 12 and longer.value >= found.value


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_kill_loses_no_finished_evaluation(tmp_path):
    program = """import os, vcbpso_torch as vc
calls = []
def count(bits):
    calls.append(1)
    if len(calls) == 6:
        os.kill(os.getpid(), 9)
    return bits.sum()
vc.maximize(count, 16, 10, batched=False, name="ones", checkpoint="run.jsonl")"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=False).returncode == -signal.SIGKILL
    calls = []
    assert search(tmp_path / "run.jsonl", 10, calls, seed=None, name="ones").evaluations == 10 and len(calls) == 5


def test_other_problems_and_files_are_refused_and_left_alone(tmp_path):
    search(path := tmp_path / "run.jsonl", 3, [])
    stored = path.read_bytes()
    for options in ({"seed": 1}, {"max_ones": 4}):
        with pytest.raises(ValueError, match="different search"):
            search(path, 3, [], **options)

    def objective(bits):
        return bits.sum()

    with pytest.raises(ValueError, match="other code"):
        vc.maximize(objective, 16, 3, 0, batched=False, checkpoint=path)
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="notes.txt"):
        search(notes, 3, [])
    assert path.read_bytes() == stored and notes.read_text() == "mine"


@pytest.mark.parametrize(
    "saved", [bytes.rstrip, lambda text: text + b"\n \n", lambda text: text.replace(b"\n", b"\r\n\r\n")]
)
def test_a_file_saved_by_an_editor_loses_nothing(tmp_path, saved):
    search(path := tmp_path / "run.jsonl", 4, calls := [])
    path.write_bytes(saved(path.read_bytes()))
    for _ in range(2):
        assert search(path, 6, calls).evaluations == len(calls) == 6


def test_version_1_opens(tmp_path):
    path = Path(shutil.copy(FILES / "evaluations-v1.jsonl", tmp_path))
    calls, values = [], [json.loads(line)[1] for line in path.read_text().splitlines()[1:]]
    assert search(path, len(values), calls, name="weights").value == max(values) and not calls


def test_tune_runs_no_finished_trial_again_even_a_failed_one(tmp_path):
    calls = []

    def trial(params):
        calls.append(params["x"])
        return 1 / (params["x"] % 3)

    first, second = (tune(trial, {"x": (0, 99)}, budget, 0, checkpoint=tmp_path / "run") for budget in (12, 16))
    assert second.trials["x"].tolist() == calls and len(calls) == 16 and "failed" in set(first.trials["state"])
    assert second.trials[:12].equals(first.trials)


@pytest.mark.parametrize(
    "search_with", [partial(vc.maximize, n_bits=8, batched=False), partial(tune, space={"x": (0, 9)})]
)
def test_a_changed_number_that_the_function_reads_is_named(tmp_path, caplog, search_with):
    def with_penalty(penalty):
        return lambda point: penalty

    for penalty, expected in ((0.5, ""), (0.5, ""), (2.0, "penalty=0.5, not 2.0")):
        search_with(with_penalty(penalty), budget=3, seed=0, checkpoint=tmp_path / "run")
        assert expected in caplog.text and bool(caplog.text) == bool(expected)


def test_a_call_that_evaluates_nothing_leaves_nothing(tmp_path):
    path = tmp_path / "new" / "folder" / "run.jsonl"
    with pytest.raises(ValueError, match="shape"):
        vc.maximize(lambda bits: bits, 16, 5, checkpoint=path)
    with pytest.raises(ValueError, match="repair=True"):
        search(path, 5, [], config=vc.Config(repair=True))
    assert not list(tmp_path.iterdir())
    search(path, 5, [])
    assert list(path.parent.iterdir()) == [path]


def test_a_link_and_the_files_permissions_stay(tmp_path):
    search(path := tmp_path / "run.jsonl", 3, [])
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    search(link, 5, [], name="later")
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600 and len(path.read_text().splitlines()) == 6


HOLDING = """import os, sys, vcbpso_torch as vc
def count(bits):
    if os.path.getsize("run.jsonl") and len(open("run.jsonl").readlines()) == 3:
        if not os.fork():  # a worker, which outlives the search
            sys.stdin.read()
            os._exit(0)
        print("holding", flush=True)
        sys.stdin.read()
    return bits.sum()
vc.maximize(count, 16, 10, 0, batched=False, name="ones", checkpoint="run.jsonl")"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.slow
def test_a_second_process_is_refused_until_the_first_is_gone(tmp_path):
    path, calls = tmp_path / "run.jsonl", []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDING], cwd=tmp_path, **pipes) as first:
        assert first.stdout.readline() == b"holding\n"
        stored = path.read_bytes()
        with pytest.raises(ValueError, match="in use by another search"):
            search(path, 10, calls, name="ones")
        assert path.read_bytes() == stored
        first.kill()
        first.wait()
        assert search(path, 10, calls, name="ones").evaluations == 10 and len(calls) == 8
    assert list(tmp_path.iterdir()) == [path]


@pytest.fixture
def as_on_windows(monkeypatch):
    """A region that another handle has locked gives EACCES there."""
    flock = pytest.importorskip("fcntl").flock

    def locking(descriptor, mode, count):
        assert (mode, count) == ("without waiting", 1)
        try:
            flock(descriptor, 2 | 4)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="without waiting"))


@pytest.mark.parametrize("system", [None, "as_on_windows"])
def test_so_is_a_second_search_in_one_process(tmp_path, request, system):
    def second(solution):
        with pytest.raises(ValueError, match="in use"):
            search(tmp_path, 5, [])
        return True

    if system:
        request.getfixturevalue(system)
    assert search(tmp_path, 5, [], callback=second).stop_reason == "callback"
    assert search(tmp_path, 5, []).evaluations == 5 and len(list(tmp_path.iterdir())) == 1


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.warns(RuntimeWarning, match="cannot be locked"):
        assert search(tmp_path, 3, []).evaluations == 3


class Cluster:
    """A Dask client as far as `tune` can tell. It notes how many trials it gets before any result is read."""

    def __init__(self, workers_after):
        self.workers_after, self.trials, self.waves = workers_after, 0, [0]

    def get_executor(self, pure):
        return self

    def nthreads(self):
        self.waves.append(0)
        return dict.fromkeys(range(self.workers_after(self.trials)), 1)

    def submit(self, function, *arguments):
        self.trials += 1
        self.waves[-1] += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def bowl(params):
    return params["x"] ** 2 + params["y"] ** 2


def tune_bowl(budget, **options):
    return tune(bowl, {"x": (-5.0, 5.0), "y": (-5.0, 5.0)}, budget, 0, **options).trials[["x", "y", "value"]]


@pytest.mark.parametrize("options", [{}, {"surrogate": False}])
def test_workers_that_join_late_are_used(options):
    cluster = Cluster(lambda trials: 0 if trials < 3 else 12)
    assert len(tune_bowl(60, executor=cluster, **options)) == 60 and max(cluster.waves[:12]) >= 10


@pytest.mark.parametrize("options", [{}, {"surrogate": False}])
def test_a_resumed_search_has_the_workers_of_now_and_replays_those_of_then(tmp_path, options):
    before = tune_bowl(10, checkpoint=tmp_path, **options)
    for budget, workers in ((50, 12), (56, 1), (80, 5)):
        cluster = Cluster(lambda trials, workers=workers: workers)
        trials = tune_bowl(budget, checkpoint=tmp_path, executor=cluster, **options)
        assert cluster.trials == budget - len(before) and trials[: len(before)].equals(before)
        assert max(cluster.waves) >= workers - 2  # a few moves may be known already
        before = trials
    assert tune_bowl(80, checkpoint=tmp_path, **options).equals(before)
