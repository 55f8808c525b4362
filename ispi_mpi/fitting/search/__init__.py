"""The search for the best values, and the covariance where it ends.

It minimises the surrogate within a trust region, and asks the solver again where that leads.
"""
