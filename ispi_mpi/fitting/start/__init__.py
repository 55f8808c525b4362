"""Finds the values from which the search starts, before the solver is asked.

The peaks, steps or diamonds in the data suggest trial values. A closed form that resembles the
dot, the *sketch*, is fitted from the best trials. That gives the values of `guess: auto`, and
improves guesses that are far off. No result of a fit comes from the sketch.
"""
