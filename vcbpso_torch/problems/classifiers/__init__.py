"""Cross-validating kNN, naive Bayes and ridge on subsets of the features.

A model predicts, and a metric scores the predictions. Tensor code defines each, and runs on any device. `kernels` has
the same for a CPU, where cost follows the features that are chosen. The metrics of classes count in whole numbers, so a
subset has one value everywhere.
"""
