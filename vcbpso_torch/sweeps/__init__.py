"""Many swarms at once: planning chunks, running them, and their results."""
