import os
from collections import Counter

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def work_clock():
    from helpers import work_clock  # NumPy must come after the number of threads

    work_clock.start()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark for `make test-integration` its folder, and the cases that `quick` does not name."""
    seen = Counter()
    for item in items:
        quick, test = item.get_closest_marker("quick"), (item.path, item.originalname)
        if item.path.parent.name == "integration" or (quick and seen[test] not in quick.args):
            item.add_marker("integration")
        seen[test] += 1
