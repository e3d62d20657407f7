import json

import pytest

from ...helpers import run_python
from ...ptx.costs.gpus import A100, RTX_4090, T4

pytest.importorskip("triton")
pytestmark = pytest.mark.slow

KERNELS = {"rounds", "phases", "jumps", "estimate_votes", "vote_exactly", "score_predictions"}
BLACKWELL = ("sm_100", "sm_120")


@pytest.mark.parametrize(
    "target",
    [
        "sm_75",
        pytest.param("sm_80", marks=pytest.mark.floors),
        "sm_90",
        *(pytest.param(target, marks=pytest.mark.tritons) for target in BLACKWELL),
        "gfx942",
    ],
)
def test_every_kernel_compiles_for_each_target_and_rounds_as_written(target):
    flags = ["--every-layout"] if target in (T4.target, A100.target) else []
    output = run_python("-m", "tests.engines.gpu.compile_for_gpus", target, *flags, timeout=600)
    reports = [json.loads(line) for line in output.splitlines()]
    assert {report["kernel"] for report in reports} == KERNELS
    for report in reports:
        assert report["bytes"] > 0
        if not target.startswith("sm_"):
            continue
        assert report["inexact"] == 0, report
        if report["kernel"] == "estimate_votes":  # its bounds allow for any rounding
            assert report["spills"] <= (64 if target in BLACKWELL else 16), report
        else:
            assert report["spills"] == 0 and not report["fused"], report


@pytest.mark.parametrize(("transfer", "most"), [("VT2", 100), ("VT3", 130)])
@pytest.mark.parametrize("gpu", [A100, RTX_4090], ids=lambda gpu: gpu.target)
def test_the_instructions_of_a_round(gpu, transfer, most):
    from ...ptx.costs.round_cost import per_update, round_cost

    cost = round_cost(gpu, transfer)
    assert 50 < per_update(cost, cost.instructions) <= most and cost.resources.spills == 0
    assert per_update(cost, cost.float64_instructions) < 0.5  # so none is in a loop over bits


def test_the_calculated_time_of_table_2():
    from ...ptx.costs import jobs

    costs = [jobs.round_cost(A100, transfer) for transfer in jobs.PAPER_TRANSFERS]
    with jobs.executing() as emulator:
        emulator.run_nothing()
        jobs.timed(jobs.WORK[0], "triton")
    (launch,) = emulator.launches
    least, most = jobs.launch_seconds(launch, costs)
    assert 0.005 < least < most <= 0.04


def test_the_calculated_time_of_table_2_with_repair_of_30_constraints():
    from ...ptx.costs import repair

    least, most = repair.device_seconds(repair.multidimensional_knapsack(500, 30), T4)
    assert 0.5 < least < most <= 6


@pytest.mark.parametrize(("gpu", "slowest"), [(T4, 600_000), (A100, 1_200_000)], ids=["T4", "A100"])
def test_the_calculated_speed_of_knn(gpu, slowest):
    from ...ptx.costs import neighbours

    least, most = neighbours.device_seconds(neighbours.generated(208, 60), gpu)
    assert slowest < neighbours.BATCH / most < neighbours.BATCH / least < 10 * slowest
