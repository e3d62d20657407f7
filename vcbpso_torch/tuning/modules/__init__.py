"""Choosing which modules of a model to drop or replace."""
