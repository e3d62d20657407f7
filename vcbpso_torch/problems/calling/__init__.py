"""Calling a user's functions, and checking what they return."""
