"""The dot at U = 0: the method `analytic`, and the closed forms that other methods start from."""

from .results import result_of
from .stationary import currents, solve_free

__all__ = ["currents", "result_of", "solve_free"]
