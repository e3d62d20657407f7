"""The classifiers in Numba. Each module has a kernel, and a `prepared` that lays out its tables."""
