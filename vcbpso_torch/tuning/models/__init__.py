"""Copying, running and measuring a user's model, for the searches over its parts."""
