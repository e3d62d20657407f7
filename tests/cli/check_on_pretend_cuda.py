"""`vcbpso check` where there is a GPU. `test_check` runs these checks in a process of their own."""

import io
from contextlib import redirect_stdout
from unittest import mock

from vcbpso_torch.cli import main
from vcbpso_torch.cli.check import comparisons, machine, timings

from ..engines.gpu.pretend_cuda import run_checks
from ..ptx.driver import executing


def status_and_report():
    with redirect_stdout(io.StringIO()) as printed:
        return main(["check"]), printed.getvalue()


def with_only(words, checks_on=comparisons.checks_on):
    def chosen(device, has_triton):
        return [check for check in checks_on(device, has_triton) if words in check.title]

    with mock.patch.object(comparisons, "checks_on", chosen), mock.patch.object(timings, "jobs", list):
        return status_and_report()


def check_every_kernel_passes():
    with mock.patch.multiple(timings, _RUNS=1, _ITERATIONS=(1,)):  # the emulator is slow
        status, report = status_and_report()
    assert status == 0 and "Warnings" not in report, report
    assert "| cuda:0 | pretend, 10.0 GB |" in report and report.count("(triton) |") == 4
    assert report.count("| cuda:0 | Kernel") == 20 and report.count("the triton engine equals") == 5
    kernels = {launch.kernel.name for launch in EMULATOR.launches}
    assert kernels == {"rounds", "phases", "jumps", "estimate_votes", "vote_exactly", "score_predictions"}


def check_a_wrong_instruction_is_a_wrong_result():
    with mock.patch.object(EMULATOR, "edit", lambda ptx: ptx.replace("setp.gt.f64", "setp.lt.f64")):
        status, report = with_only("32-bit knapsacks, a thread per particle, tile 128")
    assert status == 1 and "**wrong result**: `the triton engine disagrees" in report, report


def check_without_triton_the_torch_engine_is_compared():
    with mock.patch.object(machine, "missing_for_triton", lambda: ["Triton is not installed."]):
        status, report = with_only("VT2 on a knapsack")
    assert status == 0 and "- Triton is not installed." in report and "triton engine" not in report
    assert "| cuda:0 | VT2 on a knapsack: the torch engine equals the torch engine on the CPU | passed |" in report


if __name__ == "__main__":
    with executing() as EMULATOR:
        run_checks(EMULATOR, globals())
