import json

import pytest

from ...helpers import run_python

pytest.importorskip("triton")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("target", ["sm_75", pytest.param("sm_80", marks=pytest.mark.floors), "sm_90", "gfx942"])
def test_every_kernel_compiles_without_spills(target):
    output = run_python("-m", "tests.engines.gpu.compile_for_gpus", target, TRITON_INTERPRET=None)
    reports = [json.loads(line) for line in output.splitlines()]
    assert {report["kernel"] for report in reports} == {"rounds", "stages", "jumps"}
    for report in reports:
        assert report["bytes"] > 0
        if target.startswith("sm_"):
            assert report["spills"] == 0, report
            assert report["inexact"] == 0 or report["TRANSFER"] != "VT2", report


def test_the_instructions_of_a_round():
    script = """
from experiments.gpu.counts import count
for transfer, most in (("VT2", 100), ("VT3", 130)):
    found = count("sm_89", transfer)
    print(50 < found.instructions <= most and found.float64_in_loops == 0 or found)
"""
    assert run_python("-c", script, TRITON_INTERPRET=None).split() == ["True", "True"]
