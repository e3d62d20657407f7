"""Running many swarms: planning chunks, dispatching them, and keeping what finished."""
