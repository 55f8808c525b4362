"""What is measured. Solvers, archives, tables and plots follow these declarations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .arrays import Reals
from .quantities import CONDUCTANCE, CURRENT, NUMBER, Quantity, Registry


@dataclass(frozen=True)
class Axis(Quantity):
    """What an array runs along. A config gives its values as ``section: {name: values}``."""

    _: KW_ONLY
    section: str


@dataclass(frozen=True)
class Observable(Quantity):
    """A result of one point and alignment.

    Attributes
    ----------
    measure
        The entry of a config's `measure` that asks for it, and may ask for others too. Empty for
        the basic ones, which every unit has.
    axis
        None for a single number.
    """

    _: KW_ONLY
    measure: str = ""
    axis: Axis | None = None


@dataclass(frozen=True)
class Derived(Quantity):
    """A table column that is made from others, and appears where they all do.

    Attributes
    ----------
    sources
        Observables, for a column in each alignment; or columns such as ``"G_p"``, for one in all.
    formula
        Takes an array for each source. The error is propagated through it.
    """

    _: KW_ONLY
    sources: tuple[str, ...]
    formula: Callable[..., Reals]


def magnetoresistance(parallel: Reals, antiparallel: Reals) -> Reals:
    return 1 - antiparallel / np.where(parallel != 0, parallel, np.nan)


OBSERVABLES = Registry(
    Observable("I", CURRENT, "I", "current"),
    Observable("I_up", CURRENT, r"I_\uparrow", "current of spin up"),
    Observable("I_down", CURRENT, r"I_\downarrow", "current of spin down"),
    Observable("G", CONDUCTANCE, "G", "I/V; at zero bias the linear conductance"),
    Observable("G_up", CONDUCTANCE, r"G_\uparrow", "I_up/V"),
    Observable("G_down", CONDUCTANCE, r"G_\downarrow", "I_down/V"),
    Observable("n_up", NUMBER, r"n_\uparrow", "occupation of spin up"),
    Observable("n_down", NUMBER, r"n_\downarrow", "occupation of spin down"),
    Observable("spin_x", NUMBER, "S_x", "the dot's spin along x", measure="spin"),
    Observable("spin_y", NUMBER, "S_y", "the dot's spin along y", measure="spin"),
    Observable("spin_z", NUMBER, "S_z", "the dot's spin along z", measure="spin"),
    Observable(
        "double_occupancy", NUMBER, r"\langle n_\uparrow n_\downarrow \rangle",
        "probability of two electrons", measure="double_occupancy",
    ),
)  # fmt: skip
DERIVED = Registry(
    # From I/V, so that it holds at zero bias too.
    Derived("TMR", NUMBER, r"\mathrm{TMR}", sources=("G_p", "G_ap"), formula=magnetoresistance),
)

BASIC = tuple(observable.name for observable in OBSERVABLES if not observable.measure)

# What to measure besides the basic observables, with the axis values of each array.
Request = Mapping[str, Reals | None]


def measures() -> list[str]:
    return list(dict.fromkeys(o.measure for o in OBSERVABLES if o.measure))


def observables_of(measure: str) -> list[Observable]:
    return [observable for observable in OBSERVABLES if observable.measure == measure]


def axis_of(measure: str) -> Axis | None:
    return next((o.axis for o in observables_of(measure) if o.axis), None)


def basic_values(
    conductances: Iterable[float], occupations: Iterable[float], bias: float
) -> dict[str, float]:
    """The basic observables, from I_σ/V and n_σ of the two spins."""
    up, down = conductances
    per_bias = [up + down, up, down]
    currents = [bias * conductance if bias else 0.0 for conductance in per_bias]
    return dict(zip(BASIC, (*currents, *per_bias, *occupations)))


def collinear_state(values: Mapping[str, float], both: float, request: Request) -> dict[str, float]:
    """What is requested of a density matrix that is diagonal. `both` is ⟨n↑n↓⟩."""
    found = {"double_occupancy": both} if "double_occupancy" in request else {}
    if "spin" in request:
        found |= {"spin_x": 0.0, "spin_y": 0.0, "spin_z": (values["n_up"] - values["n_down"]) / 2}
    return found
