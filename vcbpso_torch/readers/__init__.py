"""From files and data frames to problems. `knapsacks` and `datasets` share the other modules."""
