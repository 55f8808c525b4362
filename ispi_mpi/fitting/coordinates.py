"""The free values as the search sees them: zero at the guess, and one for a large change."""

import numpy as np

from ..model.arrays import Reals
from ..model.parameters import PARAMETERS
from ..model.quantities import ANGLE
from .data_set import DataSet
from .keys import parameter_of
from .problem import FitProblem
from .values import Unknown

# These keep the sign of their guess, and so does a positive U unless its `min` is negative.
_FACTORS = (
    "gamma_left",
    "gamma_right",
    "temperature",
    "lever_arm",
    "g_factor",
    "scale",
    "modulation",
)
_MAGNETIC = ("polarization", "zeeman", "exchange")
_ASIDE = 0.2
_DECIMALS = 7
_REMOTE = 1e6


class Coordinates:
    """A value is guess × exp(x) if `is_logarithmic`, and guess + stride × x otherwise."""

    def __init__(self, problem: FitProblem) -> None:
        self.unknowns = unknowns = problem.unknowns
        self._guesses = np.array([unknown.guess for unknown in unknowns])
        self.is_logarithmic = np.array([_is_factor(unknown) for unknown in unknowns], dtype=bool)
        self._strides = np.array([_stride(i, u, problem.sets) for i, u in enumerate(unknowns)])
        self._names = np.array([unknown.name for unknown in unknowns], dtype=str)
        self._bounds = np.reshape([(u.lowest, u.highest) for u in unknowns], (-1, 2)).T
        ends = list(map(self.of, self._bounds))
        # SciPy scales each coordinate by the distance to its bound, so a remote one must be none.
        ends = [np.where(np.abs(end) > _REMOTE, np.copysign(np.inf, end), end) for end in ends]
        self.lowest, self.highest = np.minimum(*ends), np.maximum(*ends)

    def __len__(self) -> int:
        return len(self.unknowns)

    def named(self, *names: str) -> np.ndarray:
        return np.isin(self._names, names)

    def values(self, x: Reals) -> Reals:
        grown = self._guesses * np.exp(np.where(self.is_logarithmic, x, 0))
        values = np.where(self.is_logarithmic, grown, self._guesses + self._strides * x)
        return np.clip(values, *self._bounds)

    @np.errstate(all="ignore")
    def of(self, values: Reals) -> Reals:
        """The reverse of `values`. Factors stay within 10³⁰ of their guess."""
        logarithms = np.log(np.clip(values / self._guesses, 1e-30, 1e30))
        return np.where(self.is_logarithmic, logarithms, (values - self._guesses) / self._strides)

    def slopes(self, x: Reals) -> Reals:
        """Of each value along its coordinate."""
        return np.where(self.is_logarithmic, self.values(x), self._strides)

    def settled(self, x: Reals) -> Reals:
        """Inside the bounds, and rounded so that another machine asks for the same work units."""
        return np.clip(np.round(x, _DECIMALS), self.lowest, self.highest)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The indices of the values that are free for both leads."""
        index = {(unknown.name, unknown.data): i for i, unknown in enumerate(self.unknowns)}
        twins = ((i, (name.replace("_left", "_right"), data)) for (name, data), i in index.items())
        return [(i, index[twin]) for i, twin in twins if index.get(twin, i) != i]

    def mirrored(self, x: Reals) -> Reals | None:
        """With the `pairs` exchanged. None if there are none, or if the bounds forbid it."""
        values = self.values(x)
        for left, right in self.pairs:
            values[[left, right]] = values[[right, left]]
        is_allowed = all(u.lowest <= value <= u.highest for u, value in zip(self.unknowns, values))
        return self.settled(self.of(values)) if self.pairs and is_allowed else None

    def start(self) -> Reals:
        """Beside the guess where that is a point of symmetry, which no gradient leads away from."""
        left, right = self.named("gamma_left"), self.named("gamma_right")
        is_symmetric = left & np.isin(self._guesses, self._guesses[right])
        is_magnetic = [u.name.startswith(_MAGNETIC) and not u.guess for u in self.unknowns]
        is_collinear = self.named("angle") & (self._guesses % 180 == 0)
        is_symmetric |= np.array(is_magnetic, dtype=bool) | is_collinear
        return self.aside(np.zeros(len(self)), is_symmetric)

    def aside(self, x: Reals, which: np.ndarray) -> Reals:
        """With some coordinates moved a little, to the side that has more room."""
        rises = self.highest - x > np.minimum(x - self.lowest, _ASIDE)
        return self.settled(x + which * np.where(rises, _ASIDE, -_ASIDE))


def _is_factor(unknown: Unknown) -> bool:
    if unknown.name == "U":
        return unknown.guess > 0 and not PARAMETERS["U"].lowest < unknown.lowest < 0
    if unknown.name in _FACTORS and not unknown.guess:
        unknown.entry.fail(f"{unknown.name} is fitted as a factor, so its guess cannot be zero")
    return unknown.name in _FACTORS


def _stride(index: int, unknown: Unknown, sets: tuple[DataSet, ...]) -> float:
    """A change that would matter much, and that a fair guess is not off by."""
    data = next(s for s in sets if any(value.unknown == index for value in s.values.values()))
    name, parameter = unknown.name, parameter_of(unknown.name)

    def largest(key: str, default: float = 0.0) -> float:
        return float(np.abs(data.values[key].number).max()) if key in data.values else default

    def span(key: str) -> float:
        return float(np.ptp(data.column(key))) if key in data.swept else 0.0

    width = largest("temperature") + (largest("gamma_left", 1) + largest("gamma_right", 1)) / 2
    along = data.slope_key
    if name == "background":
        far = (
            np.abs(data.column(along)).max() / span(along)
            if "background_slope" in data.values
            else 1
        )
        return data.amplitude * max(float(far), 1)
    if name == "background_slope":
        return data.amplitude / span(along)
    if name == "series_resistance":
        conductance = np.abs(data.readings).max() or 1
        conductance /= largest("bias") or width if data.measured == "I" else 1
        return max(unknown.guess, 0.3 / float(conductance))
    if name == "bias_offset":
        return span("bias") / 8 or width
    if name in ("gate", "gate_offset"):
        return span("gate") / 4 or (width + largest("U") / 4) / largest("lever_arm")
    if parameter.dimension == ANGLE:
        return 60.0
    if parameter.dimension.energy_power == 1:
        return max(
            abs(unknown.guess), width / (largest("g_factor") if unknown.unit.is_field else 1)
        )
    return max(abs(unknown.guess), 0.5) if parameter.highest > 1 else 0.5
