"""A sweep's checkpoint: a folder of finished chunks, with a manifest that identifies the sweep."""
