"""Triton kernels for kNN classification. Three launches give the fitness of a batch, and the host waits for none.

1. `estimated_vote` finds the neighbours in float32, and predicts wherever rounding cannot have changed the prediction.
2. `exact_vote` makes the other predictions in float64.
3. `metrics` turns the predictions into a fitness.

They pass float64 predictions [subsets, tests] to each other. A negative number marks an uncertain prediction, and its
size is an upper bound on the distance of the k-th neighbour.
"""
