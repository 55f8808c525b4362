"""The error bars of `modes` on random points, against itself at a far tighter tolerance.

That cannot show an error that both tolerances share. A point is dropped if the tighter one does not
converge, which may happen only in the Kondo regime; test_nrg.py has those points.
"""

import numpy as np
import pytest
from helpers.error_bars import modes_statistics


@pytest.mark.parametrize(
    ("count", "seconds", "most_dropped"),
    [(20, 2, 2), pytest.param(500, 5, 20, marks=pytest.mark.slow)],
)
def test_bars_hold_the_truth(tmp_path, count, seconds, most_dropped):
    misses, flagged, dropped = modes_statistics(tmp_path, count, seconds)
    print(
        f"{len(dropped)} of {count} dropped, {flagged:.1%} flagged, worst {misses.max():.2f} bars"
    )
    assert len(dropped) <= most_dropped
    assert np.all((np.abs(dropped["U"]) > 8) & (dropped["temperature"] < 0.2))
    assert np.all(np.mean(misses <= 1, axis=0) >= 0.95)
    assert misses.max() < 3
    assert flagged <= 0.03
