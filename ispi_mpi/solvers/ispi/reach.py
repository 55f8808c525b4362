"""Where a memory cut and a few time slices cannot be trusted, judged without computing."""

from collections.abc import Mapping

import numpy as np

from ...model.arrays import Reals


def beyond_reach(
    points: Mapping[str, Reals], t_K: Reals, t_m: Reals
) -> list[tuple[str, np.ndarray]]:
    return []
