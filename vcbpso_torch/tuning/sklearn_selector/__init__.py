"""`FeatureSelector`, which needs scikit-learn."""
