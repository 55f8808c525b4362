"""Some maps, through the manual's functions alone, so that a release can run them too.

As a program, it reads a job's name from each line, and prints the seconds that it took.
"""

import sys
import time

import numpy as np

from ispi_mpi import ModesSettings, SpinValve, compute, solve

LEADS = {"polarization": 0.4, "gamma_left": 0.7, "gamma_right": 1.3}
GATES, BIASES = np.linspace(-8, 8, 41), np.linspace(-12, 12, 20)
# The keys of `compute` for each map, which has `method: auto` and both alignments.
MAPS = {
    "dI/dV against gate and bias, U = 10, T = 0.3": {
        **LEADS, "U": 10, "temperature": 0.3, "epsilon0": GATES, "bias": BIASES, "measure": "dIdV",
    },
    "the same with equal, unpolarized leads": {
        "polarization": 0, "U": 10, "temperature": 0.3, "epsilon0": GATES, "bias": BIASES,
        "measure": "dIdV",
    },
    "dI/dV against field and bias, U = 10, T = 0.3": {
        **LEADS, "U": 10, "temperature": 0.3, "epsilon0": 1, "zeeman": np.linspace(0, 4, 21),
        "bias": np.linspace(0.5, 6, 12), "measure": "dIdV",
    },
    "I against gate and bias, U = 300, T = 3": {
        **LEADS, "U": 300, "temperature": 3, "epsilon0": 30 * GATES, "bias": 30 * BIASES[::3],
    },
    "I against bias and temperature, U = 10": {
        **LEADS, "U": 10, "temperature": np.geomspace(0.2, 2, 10), "epsilon0": 1, "bias": BIASES,
    },
}  # fmt: skip


def seconds_of(job):
    start = time.perf_counter()
    assert not any(compute(**MAPS[job], method="auto")["flag"])
    return time.perf_counter() - start


def seconds_alone(job, count=40):
    """The mean time of some random points of a map, each in a `solve` of its own."""
    random, keys = np.random.default_rng(count), dict(MAPS[job])
    measure, start = keys.pop("measure", ()), time.perf_counter()
    for _ in range(count):
        point = {name: float(random.choice(np.ravel(own))) for name, own in keys.items()}
        valve = SpinValve(**point, alignment=str(random.choice(["p", "ap"])))
        solve(valve, ModesSettings(1e-3), measure=measure)
    return (time.perf_counter() - start) / count


def work_units(job):
    return 2 * np.prod([np.size(own) for own in MAPS[job].values()])


if __name__ == "__main__":
    for line in sys.stdin:
        print(seconds_of(line.strip()), flush=True)
