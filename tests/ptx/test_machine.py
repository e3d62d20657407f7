"""The executor itself, on small kernels whose answers torch knows."""

import pytest
import torch

from .machine import Fault, execute

pytestmark = pytest.mark.floors


def run(body, data, threads=32, programs=(0,)):
    """Runs statements that find their thread's number in %r0 and the address of its element of `data` in %rd0."""
    ptx = f"""
.visible .entry test(.param .u64 test_param_0)
.reqntid {threads}
{{
    ld.param.b64 %rd0, [test_param_0];
    mov.u32 %r0, %tid.x;
    mad.wide.u32 %rd0, %r0, {data.element_size()}, %rd0;
    {body}
    ret;
}}
"""
    execute(ptx, {"data": data}, programs, shared_bytes=256)
    return data


def transformed(statements, numbers):
    """`statements` turn %r1 into %r2."""
    return run(f"ld.global.b32 %r1, [%rd0]; {statements} st.global.b32 [%rd0], %r2;", numbers.clone())


INTEGERS = torch.randint(-(2**31), 2**31, (32,), dtype=torch.int32, generator=torch.Generator().manual_seed(0))
LANES = torch.arange(32)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("shr.s32 %r2, %r1, 40;", INTEGERS >> 31),
        ("shr.u32 %r2, %r1, 28;", INTEGERS >> 28 & 15),
        ("div.s32 %r2, %r1, -7;", INTEGERS.div(-7, rounding_mode="trunc")),
        ("add.s16x2 %r2, %r1, %r1;", (INTEGERS.view(torch.int16) * 2).view(torch.int32)),
        ("rem.s32 %r2, %r1, 7;", INTEGERS.fmod(7)),
        ("mul.hi.s32 %r2, %r1, %r1;", INTEGERS.long() ** 2 >> 32),
        ("min.u32 %r2, %r1, 5;", torch.full((32,), 5)),
        ("min.relu.s32 %r2, %r1, 5;", INTEGERS.clamp(0, 5)),
        ("max.relu.s32 %r2, %r1, -5;", INTEGERS.clamp(min=0)),
        ("bfe.s32 %r2, %r1, 8, 8;", (INTEGERS >> 8).to(torch.int8)),
        ("prmt.b32 %r2, %r1, 0, 0x0123U;", torch.from_numpy(INTEGERS.numpy().byteswap())),
        ("cvt.rn.f32.s32 %r2, %r1;", INTEGERS.float().view(torch.int32)),
        ("shfl.sync.bfly.b32 %r2, %r1, 5, 31, -1;", INTEGERS[LANES ^ 5]),
        ("shfl.sync.up.b32 %r2, %r1, 2, 0, -1;", INTEGERS[torch.where(LANES < 2, LANES, LANES - 2)]),
        ("redux.sync.max.s32 %r2, %r1, -1;", INTEGERS.max().expand(32)),
    ],
)
def test_integers(statements, expected):
    assert transformed(statements, INTEGERS).tolist() == expected.tolist()


FLOATS = torch.tensor([torch.nan, 0.0, 1e-40, torch.inf, *torch.linspace(-3, 9, 28)])
PAIR = "mov.b32 %r0, 0f3F800000; mov.b64 %rd1, {%r0, %r1};"


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("sqrt.rn.f32 %r2, %r1;", FLOATS.double().sqrt().float()),
        (f"{PAIR} mul.rn.f32x2 %rd1, %rd1, %rd1; mov.b64 {{%r2, %r3}}, %rd1;", torch.ones(32)),
        (
            f"{PAIR} fma.rn.f32x2 %rd1, %rd1, %rd1, %rd1; mov.b64 {{%r3, %r2}}, %rd1;",
            (FLOATS.double() ** 2 + FLOATS).float(),
        ),
        ("copysign.f32 %r2, %r1, 0f3F800000;", torch.ones(32).copysign(FLOATS)),
        ("min.NaN.f32 %r2, %r1, 0f3F800000;", FLOATS.clamp(max=1)),
        ("max.NaN.f32 %r2, %r1, 0f3F800000;", FLOATS.clamp(min=1)),
    ],
)
def test_floats(statements, expected):
    torch.testing.assert_close(transformed(statements, FLOATS), expected, rtol=0, atol=0, equal_nan=True)


def test_a_fused_multiply_add_rounds_once():
    numbers = 1 + torch.arange(1, 33) * 2.0**-23
    found = transformed("fma.rn.f32 %r2, %r1, %r1, 0fBF800000;", numbers)
    assert torch.equal(found, (numbers.double() ** 2 - 1).float())
    assert not torch.equal(found, numbers * numbers - 1)


def test_lanes_that_branch_apart_meet_again():
    count_up_to_the_lane = """
        mov.b32 %r3, 0;
    again:
        add.s32 %r3, %r3, 1;
        setp.le.s32 %p1, %r3, %r0;
        @%p1 bra again;
        shfl.sync.bfly.b32 %r2, %r3, 31, 31, -1;
    """
    assert transformed(count_up_to_the_lane, INTEGERS).tolist() == list(range(32, 0, -1))


SWAP_WARPS = """
    st.global.b32 [%rd0], %r0;
    {}
    xor.b64 %rd1, %rd0, 128;
    ld.global.b32 %r1, [%rd1];
    {}
    st.global.b32 [%rd0], %r1;
"""
BARRIER = "bar.sync 0;"


def test_barriers_order_the_warps():
    found = run(SWAP_WARPS.format(BARRIER, BARRIER), torch.full((64,), -1, dtype=torch.int32), threads=64)
    assert found.tolist() == [thread ^ 32 for thread in range(64)]


@pytest.mark.parametrize(
    ("body", "programs", "message"),
    [
        (SWAP_WARPS.format("", BARRIER), [0], "race .* by another thread in data"),
        (SWAP_WARPS.format(BARRIER, ""), [0], "race .* by another thread in data"),
        (SWAP_WARPS.format("bar.warp.sync -1;", BARRIER), [0], "race .* by another thread in data"),
        ("st.global.b32 [%rd0], %ctaid.x;", [0, 1], "race .* by another program in data"),
        ("st.shared.b32 [global_smem], %r0;", [0], "race .* in shared memory"),
        ("ld.global.b32 %r1, [%rd0+4];", [0], "byte 256 of 256 is out of bounds in data"),
        ("ld.global.b32 %r1, [%rd0+-4];", [0], "out of bounds"),
        ("ld.global.b16 %rs1, [%rd0+1];", [0], "misaligned"),
        ("div.s32 %r1, 1, %r0;", [0], "division by zero"),
        ("setp.lt.s32 %p1, %r0, 32; @%p1 bar.sync 0;", [0], "another warp waits"),
    ],
)
def test_faults_are_named(body, programs, message):
    with pytest.raises(Fault, match=message):
        run(body, torch.full((64,), -1, dtype=torch.int32), threads=64, programs=programs)


@pytest.mark.parametrize("statement", ["ex2.approx.f32 %r1, %r0;", "add.f32 %r1, %r0, %r0;"])
def test_an_unknown_or_undefined_instruction_is_refused(statement):
    with pytest.raises(NotImplementedError, match=statement.split()[0]):
        run(statement, INTEGERS)
