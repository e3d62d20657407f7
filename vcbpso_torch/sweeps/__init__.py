"""Running many swarms: scheduling chunks, dispatching them, and keeping what finished."""
