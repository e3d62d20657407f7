"""The Triton engine.

A launch plays a whole `Pool`. Each program looks up its member in a directory, which gives the member's sizes, options
and places in the pool's tensors. So options are branches that a program takes as one, and few kernels are compiled.

The steps work on a tile of ROWS particles and BITS bits at a time. They take pointers [ROWS, 1] to each particle's
first bit, and the STRIDE from one bit to the next, so the same code serves a thread for each particle (`rounds`) and a
thread for each bit (`stages`). Bits are uint8.

Triton does not say which thread touches an element. So a barrier parts every store from any other access to its
address, and each step that stores ends with one.
"""
