import json

import pytest

from ...helpers import run_python

pytest.importorskip("triton")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("target", ["sm_75", pytest.param("sm_80", marks=pytest.mark.floors), "sm_90", "gfx942"])
def test_every_kernel_compiles_for_each_target_without_spills(target):
    output = run_python("-m", "tests.engines.gpu.compile_for_gpus", target)
    reports = [json.loads(line) for line in output.splitlines()]
    assert {report["kernel"] for report in reports} == {"rounds", "phases", "jumps"}
    for report in reports:
        assert report["bytes"] > 0
        if target.startswith("sm_"):
            assert report["spills"] == 0, report
            assert report["inexact"] == 0, report


@pytest.mark.parametrize(("transfer", "most"), [("VT2", 100), ("VT3", 130)])
@pytest.mark.parametrize("target", ["sm_80", "sm_89"])
def test_the_instructions_of_a_round(target, transfer, most):
    from ...ptx.costs.round_cost import round_cost

    cost = round_cost(target, transfer)
    assert 50 < cost.per_update(cost.instructions) <= most and cost.resources.spills == 0
    assert cost.per_update(cost.float64_instructions) < 0.5  # so none is in a loop over bits


def test_the_calculated_time_of_table_2():
    from ...ptx.costs import jobs

    costs = [jobs.round_cost("sm_80", transfer) for transfer in jobs.PAPER_TRANSFERS]
    with jobs.executing() as emulator:
        emulator.run_nothing()
        jobs.timed(jobs.WORK[0], "triton")
    (launch,) = emulator.launches
    least, most = jobs.launch_seconds(launch, costs)
    assert 0.005 < least < most <= 0.04
