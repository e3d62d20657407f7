"""The Triton engine.

A launch runs a whole `Pool`. Each program looks up its member in a table of descriptors, which gives its sizes,
options and places in the pool's tensors. Options are branches that a whole program takes, so kernels are few.

The steps work on a tile of ROWS particles and BITS bits at a time. They take pointers [ROWS, 1] to each particle's
first bit, and the STRIDE from one bit to the next, so the same code serves a thread for each particle (`rounds`) and a
thread for each bit (`phases`). Bits are uint8.

Triton does not say which thread touches an element. So a barrier parts every store from any other access to its
address, and each step that stores ends with one.
"""
