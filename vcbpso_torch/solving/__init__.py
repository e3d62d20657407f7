"""A single optimisation: its main loop, its stages, its evaluations and its checkpoint; and the exact optimum."""
