"""The stages of the hybrid search. Each is a generator that pauses after every iteration."""
