"""Compiling with Numba, and running the functions that users compiled with it on several threads."""
