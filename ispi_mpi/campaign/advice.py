"""What a user should hear before the work starts."""

import numpy as np

from ..model.spin_valve import PARAMETERS
from ..solvers.ispi.reach import beyond_reach
from .records import Units, describe_point


def warnings_before_work(units: Units) -> tuple[str, ...]:
    units = units[(units["method"] == b"ispi") & (units["U"] != 0)]
    if len(units) == 0:
        return ()
    points = np.ascontiguousarray(np.stack([units[n] for n in (*PARAMETERS, "t_m_requested")], 1))
    keys = points.view(f"V{points[0].nbytes}").ravel()
    _, first, point = np.unique(keys, return_index=True, return_inverse=True)
    longest = np.zeros(len(first))
    np.maximum.at(longest, point, units["t_K"])
    parameters = {name: units[name][first] for name in PARAMETERS}
    warnings = [
        f"{outside.sum()} of {len(first)} points are outside ISPI's reach, since {reason} (as at "
        f"{describe_point(units[first[outside.argmax()]])}): use method: modes for them"
        for reason, outside in beyond_reach(parameters, longest, units["t_m_requested"][first])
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
