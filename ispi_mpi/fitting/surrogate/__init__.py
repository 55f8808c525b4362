"""The surrogate: a cheap model near one set of values, on which SciPy's least squares runs.

Each scan is solved at a few nodes, and interpolated between them by a Gaussian process. The nodes
are solved again a step aside, which gives the slopes along the free values.
"""
