"""One answer: the run, its evaluations and its defaults, and the exact optimum."""
