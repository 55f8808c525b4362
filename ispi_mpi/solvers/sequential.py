"""The master equation to first order in Γ."""

from ..model.observables import assemble
from ..model.spin_valve import Dot
from .base import Context, Result
from .rates import Rates, occupations
from .settings import SequentialSettings


def solve_sequential(dot: Dot, settings: SequentialSettings, context: Context) -> Result:
    rates = Rates(dot)
    state = rates.probabilities
    return Result.exact(assemble(rates.conductances(state), occupations(state), dot.bias))
