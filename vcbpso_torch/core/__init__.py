"""The terms of the paper: config, transfer function, inertia weight, topology, random stream and solution."""
