"""The numerical settings of each method, checked on construction. Imports no solver."""

import math
from dataclasses import dataclass
from numbers import Integral

from ..arguments import number
from ..errors import InputError

KERNELS = ("tree", "lapack")
LARGEST_K = 15
HIGHEST_ORDER = 4


@dataclass(frozen=True)
class IspiSettings:
    """One point of the (t_K, δt) grid. A physical result needs several, and an extrapolation.

    Parameters
    ----------
    t_K
        Memory time, in 1/Γ. Correlations over t_K to 2 t_K are kept; 1 to 3 suits T ≲ Γ.
    K
        Slices in a block: δt = t_K/K. The cost grows 16-fold with each step in K.
    t_m
        Time from switching on U to the measurement, rounded up to whole blocks and at least
        two. Infinity gives the stationary state.
    kernel
        ``"tree"`` (compiled) or ``"lapack"`` (its slow, readable twin).
    """

    t_K: float
    K: int
    t_m: float = math.inf
    kernel: str = "tree"

    def __post_init__(self) -> None:
        if not 0 < number("t_K", self.t_K) < math.inf:
            raise InputError(f"t_K must be positive and finite, not {self.t_K}")
        if not isinstance(self.K, Integral) or not 1 <= self.K <= LARGEST_K:
            raise InputError(f"K must be a whole number from 1 to {LARGEST_K}, not {self.K}")
        if not number("t_m", self.t_m) > 0:
            raise InputError(f"t_m must be positive, not {self.t_m}")
        if self.kernel not in KERNELS:
            raise InputError(f"kernel must be 'tree' or 'lapack', not {self.kernel!r}")

    @property
    def dt(self) -> float:
        return self.t_K / self.K

    @property
    def blocks(self) -> int | None:
        """The number of blocks up to the measurement; None in the stationary limit."""
        if math.isinf(self.t_m):
            return None
        return max(2, math.ceil(self.t_m / self.t_K * (1 - 1e-9)))


def check_time_step(U: float, t_K: float, K: int) -> None:
    """Raise `InputError` where the Hubbard–Stratonovich decoupling breaks down."""
    if abs(U) * t_K / K >= math.pi:
        raise InputError(
            f"|U| dt = {abs(U) * t_K / K:.4g} at U = {U:g}, t_K = {t_K:g}, K = {K}, but it must "
            "stay below pi: raise K or lower t_K"
        )


@dataclass(frozen=True)
class ModesSettings:
    """Settings of the solver without a memory cut.

    Parameters
    ----------
    tolerance
        The error to reach: relative on the current, absolute on the occupations. Each further
        digit costs five to ten times as much.
    """

    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if not 1e-12 <= number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must be from 1e-12 to below 1, not {self.tolerance:g}")


@dataclass(frozen=True)
class AnalyticSettings:
    """Settings of the U = 0 solution.

    Parameters
    ----------
    order
        0 for the closed form. From 1 to 4, the current through that order in Γ and the
        occupations through one order less.
    """

    order: int = 0

    def __post_init__(self) -> None:
        if self.order not in range(HIGHEST_ORDER + 1):
            raise InputError(f"order must be 0 (exact) or 1 to {HIGHEST_ORDER}, not {self.order!r}")


def check_noninteracting(U: float) -> None:
    if U != 0:
        raise InputError(
            f"method analytic holds at U = 0 only, not at U = {U:g}: use ispi or modes"
        )


def check_warm(method: str, temperature: float) -> None:
    if temperature == 0:
        raise InputError(
            f"an expansion in Gamma ({method}) is a series in Gamma/T, so its temperature must be "
            "positive: at temperature 0 use modes, or at U = 0 the exact order of analytic"
        )


@dataclass(frozen=True)
class SequentialSettings:
    """Selects the master equation to first order in Γ. There is nothing to set."""


@dataclass(frozen=True)
class CotunnelingSettings:
    """Selects perturbation theory through second order in Γ. There is nothing to set."""


Settings = (
    IspiSettings | ModesSettings | AnalyticSettings | SequentialSettings | CotunnelingSettings
)
METHODS = ("ispi", "modes", "analytic", "sequential", "cotunneling")
