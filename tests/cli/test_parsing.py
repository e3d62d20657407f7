"""Help, examples and suggestions."""

import shlex

import numpy as np
import pandas as pd
import pytest

from vcbpso_torch import __version__
from vcbpso_torch.cli import COMMANDS, main
from vcbpso_torch.cli.parsing import CommandLine


@pytest.fixture(autouse=True)
def terminal(monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)


def test_the_bare_command_lists_the_commands(capsys):
    assert main([]) == 0
    first_words = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line}
    assert {*COMMANDS, "example:"} <= first_words


@pytest.mark.parametrize("flag", ["--version", "--vers"])
def test_the_version_flag_may_be_abbreviated(flag, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([flag])
    assert capsys.readouterr().out == f"vcbpso_torch {__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_fits_and_ends_with_examples(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert text.partition("examples:\n")[2].startswith(f"  vcbpso {name} ")


@pytest.mark.slow
def test_every_example_runs(tmp_path):
    (tmp_path / "items.csv").write_text("name,value,weight\nstove,7,6\ntent,5,5\nrope,6,5\n")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), columns=list("abcd"))
    data.assign(**{"class": data["a"] > 0}).to_csv("data.csv", index=False)
    for module in COMMANDS.values():
        for example in module.EXAMPLES:
            assert main(shlex.split(example)[1:]) == 0
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep --partciles 5", "vcbpso sweep: error: unknown flag --partciles; did you mean --particles?"),
        ("sweep --iter=5", "did you mean --iterations?"),
        ("sweep --Runs 5", "did you mean --runs?"),
        ("sweep --accept_ties", "did you mean --accept-ties?"),
        ("sweep -runs 5", "did you mean --runs?"),
        ("select a.csv --neighbours 3", "did you mean --neighbors?"),
        ("sweep --exact", "unknown flag --exact; write it after 'vcbpso solve'"),
        ("--runs=5 sweep", "write it after 'vcbpso sweep' or 'vcbpso race'"),
        ("--versoin", "did you mean --version?"),
        ("sweep --xyzzy", "unknown flag --xyzzy\n"),
        ("swep", "unknown command 'swep'; did you mean sweep?"),
        ("items.csv", "choose from sweep, race, solve, select, report"),
        ("sweep --runs many", "--runs: invalid int value: 'many'"),
    ],
)
def test_a_mistake_gets_a_short_error_with_a_suggestion(command, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 2


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_can_be_suggested(name):
    parser = CommandLine().commands[name]
    assert parser.flags() == {flag for flag in parser._option_string_actions if flag.startswith("--")}
