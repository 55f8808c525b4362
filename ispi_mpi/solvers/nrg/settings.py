"""The numerical settings of `nrg`."""

from dataclasses import KW_ONLY, dataclass

from ..interface.limits import check_limits


@dataclass(frozen=True)
class NrgSettings:
    """Settings of the numerical renormalisation group.

    Parameters
    ----------
    tolerance
        The error to reach: relative on the conductance, absolute on the occupations. The
        ladder ends at about 1e-4.
    time_limit
        Seconds after which a point gives up, and returns its best value with a flag.
    """

    tolerance: float = 1e-3
    _: KW_ONLY
    time_limit: float = 120.0

    def __post_init__(self) -> None:
        check_limits(self.tolerance, self.time_limit)
