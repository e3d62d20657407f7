"""Helpers that know nothing of swarms: checks, files, progress, devices, workers and compiling."""
