"""Cross-validating kNN, naive Bayes and ridge on subsets of the features.

Each model's tensor code defines it, and runs on any device. `kernels` has the same for a CPU, where cost follows the
features that are chosen. Both count errors in whole numbers, so a subset has one value everywhere.
"""
