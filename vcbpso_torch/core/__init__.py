"""What every engine shares: the state, the random stream, inertia, packed bits and integer items."""
