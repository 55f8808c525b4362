"""The numerical settings of one ISPI unit."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import number
from ...errors import InputError
from ...model.arrays import Reals

KERNELS = ("tree", "lapack")
LARGEST_K = 15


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
        two. Zero gives the initial state, and infinity the stationary one.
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
        if number("t_m", self.t_m) < 0:
            raise InputError(f"t_m must be positive or zero, not {self.t_m}")
        if self.kernel not in KERNELS:
            raise InputError(f"kernel must be 'tree' or 'lapack', not {self.kernel!r}")

    @property
    def dt(self) -> float:
        return self.t_K / self.K

    @property
    def blocks(self) -> int | None:
        """The number of blocks up to the measurement; None in the stationary limit."""
        return None if math.isinf(self.t_m) else int(blocks_until(self.t_m, self.t_K))


def blocks_until(t_m: ArrayLike, t_K: ArrayLike) -> Reals:
    return np.maximum(2, np.ceil(np.divide(t_m, t_K) * (1 - 1e-9)))


def check_time_step(U: float, t_K: float, K: int) -> None:
    """Raise `InputError` where the Hubbard–Stratonovich decoupling breaks down."""
    if abs(U) * t_K / K >= math.pi:
        raise InputError(
            f"|U| dt = {abs(U) * t_K / K:.4g} at U = {U:g}, t_K = {t_K:g}, K = {K}, but it must "
            "stay below pi: raise K or lower t_K"
        )
