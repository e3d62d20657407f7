"""`BPSOSampler`, which needs Optuna."""
