"""Driving an engine: a batch of swarms, a batch at work on a problem, and the distances in its history."""
