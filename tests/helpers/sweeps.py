"""Random sweeps, in which neighbours share their work, beside their points solved one by one."""

import numpy as np
from helpers.support import log_uniform

from ispi_mpi import ModesSettings, SpinValve, compute, solve

NAMES = "G", "n_up", "n_down", "dIdV"


def random_sweep(seed):
    """The keys of a short sweep along the level or the field. Every third has weak leads, and every
    fourth a tilted one."""
    random = np.random.default_rng([41, seed])
    uniform, is_weak = random.uniform, seed % 3 == 2
    U = log_uniform(uniform, 100, 1e4) if is_weak else log_uniform(uniform, 1, 20)
    T = log_uniform(uniform, 1, 5) if is_weak else log_uniform(uniform, 0.15, 2)
    keys = {
        "U": U, "epsilon0": uniform(-0.8, 0.8) * U, "temperature": T,
        "bias": log_uniform(uniform, 0.3, U) * random.choice([-1, 0, 1], p=[0.45, 0.1, 0.45]),
        "polarization_left": uniform(0, 0.8), "polarization_right": uniform(0, 0.8),
        "gamma_left": uniform(0.3, 1.5), "zeeman": uniform(-3, 3) * T * random.integers(2),
        "alignment": "ap", "angle": uniform(20, 160) if seed % 4 == 3 else 180 * random.integers(2),
    }  # fmt: skip
    column = "zeeman" if seed % 5 in (1, 3) else "epsilon0"
    length = 3 * T if column == "zeeman" else uniform(0.3, 1) * (3 + 0.15 * U)
    return keys | {column: keys[column] + length * np.linspace(0, 1, 8)}, column


def misses(seed, checked=(0, 3, 7)):
    """Whether the sweep converges to 1e-3. Then the largest distance of its `checked` points from a
    result at 3e-5, over both errors, for each of `NAMES`."""
    keys, column = random_sweep(seed)
    table = compute(**keys, method="modes", modes={"tolerance": 1e-3}, measure="dIdV", natural=True)
    rows, found = list(table), []
    for row in (rows[number] for number in checked):
        valve = SpinValve(**keys | {column: row[column]})
        tight = solve(valve, ModesSettings(3e-5, time_limit=2), measure="dIdV")
        found.append(
            [abs(row[f"{n}_ap"] - tight[n]) / (row[f"{n}_ap_err"] + tight.error(n)) for n in NAMES]
        )
    return not any(table["flag"]), *np.max(found, axis=0)
