"""The one list of what is measured. Archives, tables and plots follow it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Reals


@dataclass(frozen=True)
class Observable:
    name: str
    symbol: str  # matplotlib mathtext
    unit: str
    meaning: str


CURRENT_UNIT = "eΓ/ħ"
CONDUCTANCE_UNIT = "e²/ħ"

OBSERVABLES = (
    Observable("I", "I", CURRENT_UNIT, "current"),
    Observable("I_up", r"I_\uparrow", CURRENT_UNIT, "current of spin up"),
    Observable("I_down", r"I_\downarrow", CURRENT_UNIT, "current of spin down"),
    Observable("G", "G", CONDUCTANCE_UNIT, "I/V; at zero bias the linear conductance"),
    Observable("G_up", r"G_\uparrow", CONDUCTANCE_UNIT, "I_up/V"),
    Observable("G_down", r"G_\downarrow", CONDUCTANCE_UNIT, "I_down/V"),
    Observable("n_up", r"n_\uparrow", "", "occupation of spin up"),
    Observable("n_down", r"n_\downarrow", "", "occupation of spin down"),
)
NAMES = tuple(observable.name for observable in OBSERVABLES)
CURRENTS = [NAMES.index(name) for name in ("I", "I_up", "I_down")]
CONDUCTANCE = NAMES.index("G")
SPIN_CONDUCTANCES = [NAMES.index("G_up"), NAMES.index("G_down")]
OCCUPATIONS = [NAMES.index("n_up"), NAMES.index("n_down")]


def assemble(conductances: ArrayLike, occupations: ArrayLike, bias: float) -> Reals:
    """All observables, in the order of `NAMES`, from I_σ/V and n_σ of the two spins."""
    up, down = np.asarray(conductances, dtype=float)
    per_bias = np.array([up + down, up, down])
    currents = bias * per_bias if bias else np.zeros(3)
    return np.concatenate([currents, per_bias, np.asarray(occupations, dtype=float)])
