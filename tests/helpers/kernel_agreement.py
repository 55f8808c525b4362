"""The low-rank kernel against the tree, on seeded random units of every kind."""

import math
from functools import partial
from unittest.mock import patch

import numpy as np
from helpers.support import log_uniform

from ispi_mpi import IspiSettings, SpinValve, solve
from ispi_mpi.solvers.ispi import iteration


def random_unit(seed):
    """The valve, t_K, K and t_m. The seed's remainders bring in the extremes."""
    random = np.random.default_rng([5, seed])
    uniform = random.uniform
    spread = partial(log_uniform, uniform)

    tilted, t_K = seed % 4 == 3, spread(0.3, 6)
    K = int(random.integers(2, 6) if tilted else random.integers(3, 7))
    kick = np.pi * (uniform(0.9, 0.999) if seed % 5 == 0 else spread(0.01, 0.8))
    coupling = spread(1e-3, 1) if seed % 3 == 0 else 1
    temperature = 0 if seed % 7 == 0 else spread(1e-3, 10)
    valve = SpinValve(
        U=kick * K / t_K * random.choice([1, 1, -1]),
        epsilon0=0 if seed % 6 == 0 else uniform(-1, 1) * spread(0.5, 20),
        bias=0 if seed % 11 == 0 else spread(0.01, 100),
        temperature=temperature,
        temperature_difference=uniform(-1, 1) * temperature * (seed % 13 == 0),
        zeeman=uniform(-1, 1) * (seed % 2),
        zeeman_y=uniform(-1, 1) * (seed % 8 == 3),
        alignment="ap" if tilted or uniform() < 0.5 else "p",
        angle=uniform(5, 175) if tilted else 180,
        **{f"polarization_{side}": uniform(-0.95, 0.95) for side in ("left", "right")},
        **{f"gamma_{side}": coupling * uniform(0.2, 1.8) for side in ("left", "right")},
    )
    return valve, t_K, K, t_K * int(random.integers(2, 6)) if seed % 9 == 0 else math.inf


def difference(found, expected):
    """Relative in the current, and absolute in the dot's state."""
    current = "G" if np.isfinite(expected["G"]) else "I"
    state = [abs(found[n] - expected[n]) for n in ("n_up", "n_down", *expected.measured)]
    size = max(abs(expected[current]), 1e-12)  # a symmetry may forbid it
    return np.max([abs(found[current] - expected[current]) / size, *state])


def against_the_tree(seed):
    """The difference; the same with a better truth where that is too large; and whether the
    low-rank kernel converged. The tree can lose digits, or stop early for a tiny current."""
    valve, *grid = random_unit(seed)

    def by(kernel):
        return solve(valve, IspiSettings(*grid, kernel), measure="spin")

    found = by("low_rank")
    apart = difference(found, by("tree"))
    if apart <= 1e-7:
        return apart, apart, found.converged
    with patch.object(iteration, "fixed_point", partial(iteration.fixed_point, tolerance=1e-13)):
        return apart, difference(found, by("lapack")), found.converged
