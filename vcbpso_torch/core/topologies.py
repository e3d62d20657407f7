"""Neighbourhood topologies. A particle is attracted to its neighbourhood best, which the kernels call `nbest`."""

import math

import numpy as np

TOPOLOGIES = ("global", "ring", "von_neumann")


def neighbours(topology: str, particles: int) -> np.ndarray:
    """int32 [particles, k]: the others that each particle sees. "global" has none, and follows the global best."""
    own = np.arange(particles, dtype=np.int32)
    if topology == "global":
        return np.zeros((particles, 0), dtype=np.int32)
    if topology == "ring":
        return np.stack([np.roll(own, 1), np.roll(own, -1)], axis=1)
    # The squarest grid that the particles fill. A prime number fills only one row, so it is wound into a helix.
    rows = max(divisor for divisor in range(1, math.isqrt(particles) + 1) if particles % divisor == 0)
    if rows == 1:
        turn = round(math.sqrt(particles))
        return np.stack([np.roll(own, shift) for shift in (1, -1, turn, -turn)], axis=1)
    torus = own.reshape(rows, -1)
    return np.stack([np.roll(torus, shift, axis).ravel() for axis in (1, 0) for shift in (1, -1)], axis=1)
