"""Release 1.0 rounded epsilon0 = E0 + U/2 to twelve decimals, and later ones to relative digits.

So one point of a config can be stored under two levels.
"""

from collections.abc import Iterable

import numpy as np

from ..archive.content import Run
from ..config.loading import parse_config
from ..config.sweeps import Sweep
from ..errors import InputError
from ..model.parameters import mean_coupling

# 1.0's level names the same point if it is within this share of the level's width.
_SAME_POINT = 1e-6


def is_first_release(run: Run) -> bool:
    return run.attributes.get("ispi_mpi") == "1.0.0"


def _level_pairs(sweep: Sweep) -> np.ndarray:
    """Rows of U, 1.0's epsilon0 and today's."""
    today = sweep.columns()
    first = np.round(sweep.typed_columns()["E0"] + today["U"] / 2, 12) + 0.0
    width = today["temperature"] + mean_coupling(today)
    same = np.abs(first - today["epsilon0"]) <= _SAME_POINT * width
    return np.unique(np.column_stack([today["U"], first, today["epsilon0"]])[same], axis=0)


def todays_levels(runs: Iterable[Run]) -> dict[tuple[float, float], float]:
    """Today's epsilon0 for each (U, epsilon0) that these runs stored with another rounding."""
    texts = {run.config for run in runs if is_first_release(run) and "e0" in run.config.lower()}
    pairs = [np.empty((0, 3))]
    for text in sorted(texts):
        try:
            sweeps = parse_config(text).sweeps
        except InputError:  # then it cannot be run again either
            continue
        pairs += [_level_pairs(sweep) for sweep in sweeps if sweep.source["epsilon0"] == "E0"]
    rows = np.concatenate(pairs)
    # Where 1.0 merged several levels into one, that is the nearest of them, which comes last.
    rows = rows[np.argsort(-np.abs(rows[:, 1] - rows[:, 2]), kind="stable")]
    nearest = {(U, first): today for U, first, today in rows.tolist()}
    return {point: today for point, today in nearest.items() if today != point[1]}
