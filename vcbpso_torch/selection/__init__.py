"""`select_features`: a subset to use, the best subset of each size, and an estimate of their quality on new rows."""
