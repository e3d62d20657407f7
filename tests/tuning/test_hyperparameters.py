import math
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from vcbpso_torch import tuning
from vcbpso_torch.tuning import Float, Integer, Space, tune

from ..helpers import all_bits

SPACE = Space(rate=(1e-4, 1.0, "log"), depth=(1, 6), kind=["a", "b", None], bias=bool)


def loss(params):
    return (
        abs(math.log10(params["rate"]) + 2) + abs(params["depth"] - 4) + (params["kind"] is not None) + params["bias"]
    )


def every_value(description):
    space = Space(x=description)
    return space, [space.decode(bits)["x"] for bits in all_bits(space.n_bits)]


@pytest.mark.parametrize(
    ("description", "values"),
    [
        (bool, [False, True]),
        (["a", "b", None], ["a", "b", None]),
        ((-2, 2), range(-2, 3)),
        (range(0, 90, 10), range(0, 90, 10)),
    ],
)
def test_every_bit_string_is_valid_and_no_value_is_favoured(description, values):
    space, decoded = every_value(description)
    counts = Counter(decoded)
    assert set(counts) == set(values) and max(counts.values()) <= 1.25 * min(counts.values())
    assert [space.decode(space.encode({"x": value}))["x"] for value in values] == list(values)


def test_floats_are_gray_coded_from_end_to_end():
    space, decoded = every_value(Float(1e-3, 1e4, log=True, bits=3))
    assert sorted(decoded) == pytest.approx([10.0**power for power in range(-3, 5)])
    codes = [space.encode({"x": value}) for value in sorted(decoded)]
    assert [int((a ^ b).sum()) for a, b in zip(codes, codes[1:], strict=False)] == [1] * 7


def test_log_integers_reach_every_value():
    space, decoded = every_value(Integer(1, 100, log=True))
    assert set(decoded) == set(range(1, 101)) and 0.45 < sum(value <= 7 for value in decoded) / len(decoded) < 0.55
    assert all(space.decode(space.encode({"x": value})) == {"x": value} for value in range(1, 101))


@pytest.mark.parametrize("description", [[], (3, 1), (0.0, 1.0, "log"), "abc", ("a", "b"), int])
def test_a_bad_parameter_is_named(description):
    with pytest.raises((TypeError, ValueError), match="parameter 'width'"):
        Space(width=description)


def test_finds_the_best_without_repeats():
    result = tune(loss, SPACE, 150, seed=0)
    assert result.best_value == loss(result.best_params) == result.trials["value"].min() < 0.1
    assert len(result.trials.drop_duplicates(["rate", "depth", "kind", "bias"])) == 150


def test_a_small_space_is_exhausted_and_a_start_comes_first():
    space, start = {"value": (1, 5), "fixed": [7], "b": ["x", "y", "z"]}, {"value": 2, "fixed": 7, "b": "z"}
    result = tune(lambda params: params["value"], space, seed=0, direction="maximize", initial=start)
    assert (result.stop_reason, len(result.trials), result.best_value) == ("exhausted", 15, 5)
    assert result.trials.loc[0, ["param_value", "b"]].tolist() == [2, "z"]


def test_failed_trials_are_recorded():
    def fragile(params):
        return {"a": math.nan, None: loss(params)}[params["kind"]]

    trials = tune(fragile, SPACE, 80, seed=0).trials
    assert len(trials) == 80 and ((trials["state"] == "complete") == trials["kind"].isna()).all()
    assert set(trials["error"].dropna()) == {"KeyError: 'b'", "the value is NaN"}
    with pytest.warns(RuntimeWarning, match="every trial failed.*ZeroDivisionError"):
        assert tune(lambda params: 1 / 0, SPACE, 5).best_params is None


def test_trials_run_in_parallel_and_repeatably():
    barrier, calls = threading.Barrier(4, timeout=30), iter(range(1000))

    def waiting(params):
        if next(calls) < 4:
            barrier.wait()
        return loss(params)

    with ThreadPoolExecutor(4) as pool:
        first, second = (tune(function, SPACE, 40, seed=0, executor=pool).trials for function in (waiting, loss))
    assert first.drop(columns="seconds").equals(second.drop(columns="seconds"))


def test_ctrl_c_keeps_the_trials():
    calls = iter(range(1000))

    def interrupted(params):
        if next(calls) == 10:
            raise KeyboardInterrupt
        return loss(params)

    result = tune(interrupted, SPACE, seed=0)
    assert (result.stop_reason, len(result.trials)) == ("interrupted", 10)


@pytest.mark.parametrize(("name", "extra"), [("BPSOSampler", "optuna"), ("FeatureSelector", "sklearn")])
def test_a_missing_extra_says_what_to_install(monkeypatch, name, extra):
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(ImportError, match=rf"pip install '.\[{extra}\]'"):
        getattr(tuning, name)


@pytest.mark.slow
def test_the_best_trial_is_the_best_feasible_one(tmp_path):
    def limits(params):
        return [params["x"] + params["y"] - 9, 2 - params["y"]]

    def run(**options):
        return tune(lambda params: -3 * params["x"] - params["y"], {"x": (0, 7), "y": (0, 7)}, 64, 0, **options)

    found = run(violation=limits, checkpoint=tmp_path / "run")
    assert (found.best_params, found.best_value) == ({"x": 7, "y": 2}, -23)
    trials = found.trials
    assert trials["violation"].tolist() == ((trials.x + trials.y - 9).clip(0) + (2 - trials.y).clip(0)).tolist()
    assert run(violation=limits, checkpoint=tmp_path / "run").trials.equals(trials)
    with pytest.raises(ValueError, match="constrained=True, not False"):
        run(checkpoint=tmp_path / "run")
    with pytest.warns(RuntimeWarning, match="no trial was feasible; the least violation is 1"):
        assert run(violation=lambda params: params["x"] + 1).best_params is None
    assert "violation" not in run().trials


def test_a_bad_violation_or_several_values_fail_the_trial():
    with pytest.warns(RuntimeWarning, match="the violation is NaN"):
        tune(lambda params: 1, {"x": (0, 3)}, 2, 0, violation=lambda params: [0, float("nan")])
    with pytest.warns(RuntimeWarning, match="gave 2 values; several objectives"):
        tune(lambda params: (1, 2), {"x": (0, 3)}, 2, 0)
