"""What a `FeatureSelection` is made of beside its models: its design, its splits, its columns and its checks."""
