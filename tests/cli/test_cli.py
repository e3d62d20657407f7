import argparse
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io

import vcbpso_torch as vc
from vcbpso_torch.cli import COMMANDS, instances, main
from vcbpso_torch.cli.source import Optimum, Source

from ..helpers import assert_same_results, run_python

pytestmark = pytest.mark.floors

SMALL = "--transfer VT2 --iterations 20 --runs 3"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.mark.slow
def test_the_main_job(data, optima):
    file = "kplib/00Uncorrelated/n00100/R01000/s000.kp"
    lines = run_python("-m", "vcbpso_torch", "sweep", data / file, "--preset", "table2").splitlines()
    assert f"optimum {optima[file, 0]:.0f}" in lines[0] and re.search("(numba|triton) engine", lines[-1])
    percents = [float(line.split()[5]) for line in lines[2:-1]]
    assert len(percents) == 32 and 99.5 < max(percents) <= 100


def test_a_grid_of_flags_on_several_instances(run, tmp_path):
    command = f"sweep --random UCI:20 SCI:30:4 {SMALL} --corrected no yes --w 0.6 1.0-0.9 --out o"
    run(command)
    configs = vc.grid(transfer="VT2", corrected=[False, True], w=[0.6, (1, 0.9)], iterations=20)
    assert_same_results(vc.load("o/SCI-30-seed4.npz"), vc.sweep(vc.Knapsack.random("SCI", 30, 4), configs, 3, 0))
    assert (len(pd.read_csv("o/summary.csv")), len(pd.read_csv("o/runs.csv"))) == (8, 24)
    assert len(vc.load("o/all.study")) == 2 and "tabular" in (tmp_path / "o/table.tex").read_text()
    run("report o/all.study")
    assert "2 instances are too few" in (tmp_path / "o/all.html").read_text(encoding="utf-8")
    assert "--overwrite" in run(command, 1)
    run(f"{command} --overwrite --checkpoint c")
    run(f"{command} --checkpoint c")


def test_a_corrected_name_also_corrects_the_configs_of_a_preset(run):
    run("sweep --random uci:9 --preset Table2 --transfer vcv2 --iterations 2 --runs 1 --track PUJV --out o")
    configs = vc.load("o/UCI-9-seed0.npz").configs
    assert [config.label.split()[0] for config in configs] == ["VCv2"] * 8


def test_a_race(run):
    printed = run("race --random UCI:30 WCI:30 --transfer V1 --topology ring --iterations 1 60 --runs 20 -o runs")
    assert printed.startswith("winner: V1+corr w=1.2-0.99 iterations=60 ring\n20 runs of the full sweep's 80")
    assert sum(results.finished.sum() for results in vc.load("runs").values()) == 20


def test_a_toml_file_with_flags_on_top(run, tmp_path):
    (tmp_path / "plans").mkdir()
    (tmp_path / "plans/items.kp").write_text("2 5\n3 4\n4 5\n")
    plan = 'files = ["items.kp"]\nruns = 2\nseed = 5\nout = "o"\n[[grid]]\nw = ["1.0-0.9", 0.6]\n[[grid]]\nc1 = 1\n'
    (tmp_path / "plans/p.toml").write_text(plan, encoding="utf-8-sig")
    run(f"sweep --config plans/p.toml {SMALL}")
    results = vc.load("plans/o/items.npz")
    assert (results.runs, results.seed, results.optimum) == (3, 5, 4)
    assert [(config.w, config.c1) for config in results.configs] == [((1, 0.9), 2), (0.6, 2), ((1.2, 0.99), 1)]
    (tmp_path / "bad.toml").write_text("rums = 3")
    assert "bad.toml: unknown key 'rums'" in run("sweep --config bad.toml", 1)


@pytest.mark.parametrize("flags", ["--capacity 10", "--capacity weight=10 --exact"])
def test_solve_prints_the_items_by_name(run, tmp_path, flags):
    (tmp_path / "pack.csv").write_text("Name;Value;Weight\nstove;7;6\ntent;5;5\nrope;5,5;5\n")
    printed = run(f"solve pack.csv {flags}")
    assert "value 10.5" in printed and printed.endswith("2 items chosen:\n  tent\n  rope\n")
    assert ("proved optimal" in printed) == ("--exact" in flags)


def test_solve_says_what_it_read_and_how_many_it_took(run, tmp_path):
    (tmp_path / "pack.csv").write_text("Thing,Points,Price,Stock,Colour\nrope,30,2,3,red\nlamp,40,5,1,tan\n")
    lines = run("solve pack.csv --capacity 6 --profit Points --weight 2 --exact").splitlines()
    assert lines[1:3] == [
        "profit from 'Points'; weight from 'Price'; quantity from 'Stock'; name from 'Thing'",
        "ignored 'Colour'",
    ]
    assert lines[3].startswith("value 90 (proved") and lines[-1] == "  3 × rope"


def test_a_sweep_with_nothing_feasible_points_to_repair(run, tmp_path):
    (tmp_path / "tight.kp").write_text("200 3\n" + "5 2\n" * 200)
    assert "no run found a feasible selection" in (printed := run(f"sweep tight.kp {SMALL}")) and "--repair" in printed
    assert "no run" not in run(f"sweep tight.kp {SMALL} --repair")


def test_a_stated_optimum_that_is_beaten_is_called_wrong(tmp_path, capsys):
    (tmp_path / "one.dat").write_text("2 1 5\n4 9\n1 1\n2\n")
    assert main(["solve", str(tmp_path / "one.dat"), "--exact"]) == 0
    assert "13 beats the stated optimum" in capsys.readouterr().err


def test_a_report_is_self_contained_and_keeps_names_as_text(run, tmp_path):
    knapsack = vc.Knapsack([1, 2, 3], [1, 2, 3], 4, name="<script>$\\x$ 東京")
    configs = vc.grid(transfer="VT2", c1=[1, 2], w=[0.5, 1], iterations=5)
    vc.sweep(knapsack, configs, 3, 0, ["best", "dist", "dist_eff"]).save("r.npz")
    run("report r.npz")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;$\\x$ 東京" in page and "<script" not in page
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * page.count("<img") and page.count("<table") == 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep missing.kp", "missing.kp: No such file"),
        ("sweep damaged.kp", "damaged.kp: line 3"),
        ("sweep", "name a FILE"),
        ("sweep --random UCI", "'UCI'"),
        ("sweep --random UCI:5 --transfer VT9", "'VT9'"),
        ("sweep --random UCI:5 --particles 0", "particles must be at least 1, got 0"),
        ("sweep --random UCI:5 --device cuda:99", "cuda:99"),
        ("sweep --random UCI:5 --memory 1kB", "raise memory"),
        ("solve damaged.kp --capacity much", "much"),
        ("report damaged.kp", "not a vcbpso results file"),
    ],
)
def test_bad_input_is_one_line(run, tmp_path, command, message):
    (tmp_path / "damaged.kp").write_text("2 5\n1 2\n3 oops\n")
    printed = run(command, 1)
    assert message in printed and printed.count("\n") == 1


@pytest.mark.parametrize("command", COMMANDS.values())
def test_every_flag_has_help(command):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    assert [action.dest for action in parser._actions if not action.help] == []
    assert "usage" in parser.format_help()


def test_a_second_kind_of_problem_needs_only_a_source(monkeypatch, capsys):
    class Ones(vc.Problem):
        def evaluate(self, bits):
            return bits.sum(1)

    source = Source(
        add_arguments=lambda parser: parser.add_argument("--ones", type=int),
        read=lambda options: [Ones(n_bits=options.ones)],
        how_to_name="",
        find_optimum=lambda problem: Optimum(problem.n_bits, "all ones"),
        if_infeasible="",
    )
    monkeypatch.setattr(instances, "SOURCES", (*instances.SOURCES, source))
    assert main(["sweep", "--ones", "4", "--iterations", "20", "--runs", "2"]) == 0
    heading, _, row, _ = capsys.readouterr().out.splitlines()
    assert heading == "Ones: 4 bits, all ones"
    assert "100.00" in row


@pytest.mark.parametrize("command", ["solve --exact", f"sweep {SMALL}", f"race {SMALL}"])
def test_every_command_says_which_column_it_took_as_the_profit(tmp_path, capsys, command):
    (tmp_path / "items.kp").write_text("4\n10\n5 9\n4 8\n3 2\n6 3\n")
    name, *flags = command.split()
    assert main([name, str(tmp_path / "items.kp"), *flags]) == 0
    assert re.search("profit from column 0.*--profit 1 --weight 0", "".join(capsys.readouterr()))


@pytest.mark.parametrize(
    "text",
    ["runs = " + "[" * 5000, "runs = " + "{a = " * 5000, "a." * 10**5 + "b = 1", "[" + "a . " * 10**5 + "b]"],
    ids=["lists", "tables", "key", "header"],
)
def test_a_deeply_nested_plan_is_refused(run, tmp_path, text):
    (tmp_path / "plan.toml").write_text(text)
    assert "plan.toml: its lists or tables are nested too deeply" in run("sweep --config plan.toml", 1)


def test_a_refused_command_leaves_no_folder(run, tmp_path):
    for command in ("sweep --out new/results", "race --out new/race.study"):
        run(f"{command} --random UCI:9 {SMALL} --seed -1 --checkpoint also/new", 1)
    assert not list(tmp_path.iterdir())


def test_a_race_that_cannot_be_saved_still_names_its_winner(tmp_path, capsys, monkeypatch):
    def save(study, path):
        raise OSError("No space left on device")

    monkeypatch.setattr(vc.Study, "save", save)
    assert main([*f"race --random UCI:9 {SMALL} --out".split(), str(tmp_path / "race.study")]) == 1
    assert capsys.readouterr().out.startswith("winner: ")


@pytest.fixture
def tables(tmp_path):
    random = np.random.default_rng(0)
    for name in ("one", "two"):
        frame = pd.DataFrame(random.normal(size=(160, 5)), columns=["a", "b\x1b[2J", "c", "d", "e"])
        frame.insert(1, "kind", np.where(frame["b\x1b[2J"] > frame["d"], "up", "down"))
        frame.to_csv(tmp_path / f"{name}.csv", index=False)


def test_select_prints_what_select_features_finds(run, tables):
    printed = run("select one.csv --target kind --penalty 0.1 --budget 300 --seed 2 --repeats 2")
    found = vc.select_features(vc.read_dataset("one.csv", "kind", penalty=0.1, seed=2), 2, 2, budget=300)
    assert re.search(r"2 of 5 features chosen:\n +searches\n  b \[2J +100%\n  d +100%\n", printed)
    for method, title in {"search": "selection", "filter": "top-k filter", "constant": "constant guess"}.items():
        assert re.search(f"(?m)^{title} +[0-9.]+ +{found.scores[method].mean():.1%} ", printed)
    assert re.search(f"(?m)^up +{found.recalls['search']['up']:.1%} ", printed)
    assert "95% confidence interval" in run("select one.csv --target kind --test two.csv --budget 40")
    printed = run("select one.csv --target kind --holdout 0 --model ridge --budget 40")
    assert "optimistic" in printed and "constant guess" in printed and "recall" in printed
    assert "'e' looks continuous" in run("select one.csv --scoring accuracy", status=1)


def test_select_chooses_a_fitting_metric_and_says_so(run, tables):
    assert "this is a regression, and the metric is R²" in run("select one.csv --budget 20 --repeats 1")
    pd.read_csv("one.csv").assign(kind=lambda frame: frame["a"].rank() > 150).to_csv("rare.csv", index=False)
    printed = run("select rare.csv --target kind --budget 60 --repeats 1")
    assert "6.2% of the rows, so the metric is AUC" in printed and "held-out AUC" in printed


def test_select_writes_the_reduced_table_as_it_was_read(run, tables, tmp_path):
    frame = pd.read_csv("one.csv").round(3).rename(columns={"b\x1b[2J": "=b"})
    frame = frame.assign(ward=frame.index // 4, colour=["red", "=1+1", "blue", np.nan] * 40, n=[-1, 2, None, 4] * 40)
    frame.to_csv("data.csv", index=False)
    command = "select data.csv --target kind --groups ward --keep colour n --max-features 6 --budget 200 --repeats 0"
    assert "colour (=1+1, blue, red)" in run(f"{command} --out new/small.csv")
    expected = frame[["=b", "d", "colour", "n", "ward", "kind"]].replace("=1+1", "'=1+1").rename(columns={"=b": "'=b"})
    pd.testing.assert_frame_equal(pd.read_csv("new/small.csv"), expected)
    assert ",red,-1,0," in (tmp_path / "new/small.csv").read_text()
    assert "exists" in run(f"{command} --out new/small.csv", status=1)
    assert "would replace the data" in run(f"{command} --out data.csv --overwrite", status=1)
    assert "writes one table" in run("select one.csv two.csv --out small.csv", status=1)


def test_sweep_resplits_and_ranks_by_the_held_out_score(run, tables):
    command = f"sweep --dataset one.csv two.csv --target kind --scoring roc_auc {SMALL} --corrected true false"
    assert "All runs share one split" in run(command)
    printed = run(f"{command} --resplit --by held_out_score -o out")
    problem = vc.read_dataset("two.csv", "kind", holdout=0.25, scoring="roc_auc", resplit=True)
    expected = vc.sweep(problem, vc.grid(transfer="VT2", iterations=20, corrected=[True, False]), 3, 0)
    assert_same_results(vc.load("out/two.npz"), expected)
    assert "All runs share" not in printed and "instances by the held-out score" in printed
    assert "constant guess: held-out AUC 0.500" in printed
    assert "has none" in run(f"{command} --holdout 0 --by held_out_score", status=1)
    assert "--test belongs to one data set" in run(f"{command} --test one.csv", status=1)


def test_sweep_and_race_take_data_sets(run, tables, tmp_path):
    printed = run(f"sweep --dataset one.csv two.csv --target kind --no-scale {SMALL} --corrected true false -o out")
    problem = vc.read_dataset("two.csv", "kind", holdout=0.25, scale=False)
    expected = vc.sweep(problem, vc.grid(transfer="VT2", iterations=20, corrected=[True, False]), 3, 0)
    assert_same_results(vc.load("out/two.npz"), expected)
    assert "held-out %" in printed and f"{100 * expected.summary()['held_out_accuracy'][0]:.1f}" in printed
    assert pd.read_csv("out/runs.csv")["held_out_accuracy"].notna().all()

    (tmp_path / "plan.toml").write_text('dataset = ["one.csv", "two.csv"]\ntarget = "kind"\nsoft = true')
    assert "winner: " in run(f"race --config plan.toml {SMALL} --corrected true false")
    assert "--dataset" in run("sweep --random UCI:9 --model ridge", status=1)


@pytest.mark.parametrize(
    "flags",
    [
        "--random UCI:2000 --repair --track pujv --topology ring von_neumann --mutation 0.25",
        "--dataset one.csv two.csv --target kind --corrected true false",
    ],
)
def test_tables_fit_the_terminal_and_lose_no_cell(run, tables, monkeypatch, flags):
    def cells(width):
        monkeypatch.setenv("COLUMNS", str(width))
        printed = run(f"sweep {flags} {SMALL}")
        rows = [line for line in printed.splitlines() if re.match("config|V[CT]", line)]
        assert max(map(len, rows)) <= width and "iterations=20" in printed
        rows = [re.sub(" (iterations=20|repair|mutation=0.25)", "", row) for row in rows]
        return {(cells[0], cell) for cells in (re.split(" {2,}", row) for row in rows) for cell in cells}

    assert cells(80) == cells(1000) == cells(60)


@pytest.mark.parametrize("command", ["sweep", "race", "solve"])
@pytest.mark.parametrize("file", ["one.csv", "bare.csv", "one.xlsx", "one.mat", "one.arff"])
def test_a_data_set_given_as_a_knapsack_gets_a_suggestion(run, tables, tmp_path, command, file):
    frame = pd.read_csv("one.csv").set_axis(list("uvwxyz"), axis=1)
    frame.drop(columns="v").to_csv("bare.csv", index=False, header=False)
    frame.to_excel("one.xlsx", index=False)
    scipy.io.savemat("one.mat", {"X": frame[["x", "y"]].to_numpy(), "Y": frame["z"].to_numpy() > 0})
    (tmp_path / "one.arff").write_text("@relation r\n@attribute value real\n@attribute weight real\n@data\n1,2\n")
    error = run(f"{command} {file}", status=1)
    assert "'vcbpso select FILE'" in error and "--dataset" in error and error.count("\n") == 1
