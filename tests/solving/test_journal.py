import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import vcbpso_torch as vc
from vcbpso_torch.tuning import tune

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
    for options in ({"seed": 1}, {"max_ones": 4}, {"name": "other"}):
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
    path = Path(shutil.copy(Path(__file__).parents[1] / "files" / "evaluations-v1.jsonl", tmp_path))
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
