"""Executes the PTX that Triton's compiler emits, on the CPU.

`driver` stands where Triton's CUDA driver would. `decoding` turns a kernel's text into instructions, and `machine`
hands them to the C: `warps.c` decides who runs next, `arithmetic.c` computes, and `memory.c` checks every access.

An instruction that is not known here is refused, never guessed at. It takes a C compiler, as Triton itself does.
"""
