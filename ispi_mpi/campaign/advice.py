"""What a user should hear before the work starts."""

import numpy as np

from ..model.spin_valve import PARAMETERS
from ..solvers.ispi.reach import beyond_reach
from .records import Units, describe_point

_POINT = (*PARAMETERS, "alignment", "t_m_requested")


def warnings_before_work(units: Units) -> tuple[str, ...]:
    units = units[(units["method"] == b"ispi") & (units["U"] != 0)]
    if len(units) == 0:
        return ()
    # The units of a point follow each other.
    changes = [units[name][1:] != units[name][:-1] for name in _POINT]
    first = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
    points = units[first]
    warnings = [
        f"{outside.sum()} of {len(points)} currents are outside ISPI's reach, since {reason} (as "
        f"at {describe_point(points[outside.argmax()])}): use method: modes for them"
        for reason, outside in beyond_reach(
            points, np.maximum.reduceat(units["t_K"], first)
        ).items()
        if outside.any()
    ]
    timed = units[np.isfinite(units["t_m_requested"])]
    blocks = timed["t_m_requested"] / timed["t_K"]
    rounded = np.maximum(2, np.ceil(blocks * (1 - 1e-9))) > blocks * (1 + 1e-9)
    for unit in timed[rounded][:1]:
        warnings.append(
            f"t_m = {unit['t_m_requested']:g} is not two or more whole blocks of t_K = "
            f"{unit['t_K']:g}, so it will be rounded up: use t_K that divide it, or t_K: auto"
        )
    return tuple(warnings)
