import os

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

_approx = pytest.approx


def _approx_without_a_hidden_floor(expected, rel=None, abs=None, nan_ok=False):
    """pytest accepts anything within 1e-12 of a tiny value, even zero, unless `abs` is given."""
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return _approx(expected, rel, abs, nan_ok)


pytest.approx = _approx_without_a_hidden_floor
