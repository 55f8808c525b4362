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


@pytest.fixture
def own_registries(monkeypatch):
    """What the test registers is forgotten after it."""
    from ispi_mpi.model.observables import OBSERVABLES
    from ispi_mpi.model.parameters import PARAMETERS
    from ispi_mpi.model.parts.catalogue import PARTS
    from ispi_mpi.solvers.registry import METHODS

    for registry in (OBSERVABLES, PARAMETERS):
        for part in ("_declared", "_described"):
            monkeypatch.setattr(registry, part, dict(getattr(registry, part)))
    before = [(listed, dict(listed)) for listed in (METHODS, PARTS)]
    yield
    for listed, entries in before:
        listed.clear()
        listed.update(entries)
    METHODS["modes"].release()  # its traces know an observable by its name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark for `make test-integration` its folder, and the cases that `quick` does not name."""
    seen = Counter()
    for item in items:
        quick, test = item.get_closest_marker("quick"), (item.path, item.originalname)
        if item.path.parent.name == "integration" or (quick and seen[test] not in quick.args):
            item.add_marker("integration")
        seen[test] += 1
