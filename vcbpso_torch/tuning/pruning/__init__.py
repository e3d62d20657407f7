"""Choosing which parts of a model to keep."""
