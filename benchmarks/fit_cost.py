"""Fits the cost model of `modes`, for the last section of its tuning.py: fit_cost.py [POINTS].

Half of the random points are fitted. The other half shows how well the result, and the numbers in
use, predict. Times are scaled by the sample that `plan` times, so the processor hardly matters.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
import tracemalloc
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from helpers.golden_rule import weak_leads
from report import table
from scipy.optimize import least_squares

from ispi_mpi import ModesSettings, solve
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.config.loading import as_config
from ispi_mpi.solvers.interface.work_units import model_of, unit_of
from ispi_mpi.solvers.modes import cost, tuning

TIME_LIMIT = 5


def random_unit(seed):
    random = np.random.default_rng([18, seed])
    U, temperature, bias = 10 ** random.uniform([-0.5, -2, -2], [1.7, 0.7, 1.7])
    model = {
        "U": U * (-1 if seed % 10 == 9 else 1),
        "epsilon0": random.uniform(-0.8, 0.8) * (U + 1),
        "bias": bias * (seed % 7 > 0),
        "temperature": temperature,
        "polarization": random.uniform(0, 0.8),
        "alignment": random.choice(["p", "ap"]),
    }
    tolerance = random.choice([1e-2, 1e-3, 1e-4, 1e-5])
    if seed % 4 == 0:  # a cold local moment: sweeps spend their time there, and `auto` must choose
        U, temperature, bias = 10 ** random.uniform([0.6, -2.3, -1], [1.5, -0.8, 0.5])
        level, bias = random.uniform(-0.45, 0.45) * U, bias * (seed % 8 > 0)
        model |= {"U": U, "epsilon0": level, "bias": bias, "temperature": temperature}
        tolerance = random.choice([1e-2, 1e-3, 1e-3])
    return build_units(
        as_config({"model": model, "method": "modes", "modes": {"tolerance": tolerance}})
    )


def weak_unit(seed):
    return unit_of(weak_leads(seed), tolerance=[1e-2, 1e-3, 1e-3, 1e-4][seed % 4])


def measured(unit):
    """Seconds on the reference processor, and peak bytes. A point that ends at the time limit
    counts as one rung more, and has NaN bytes."""
    job = model_of(unit), ModesSettings(unit["tolerance"], time_limit=TIME_LIMIT)
    slowness, start = cost.slowness(), time.thread_time()
    converged = solve(*job).converged
    seconds = (time.thread_time() - start) / slowness
    if not converged:
        return 3 * seconds, np.nan
    tracemalloc.start()
    solve(*job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def bytes_of(growth, seconds):
    return growth[0] + growth[1] * seconds ** growth[2]


def fitted(model, start, given, found):
    """By least squares in the logarithm. The loss is soft, since the ladder ends in steps."""

    def misses(parameters):
        return np.log(np.abs(model(parameters, given)) / found)

    return least_squares(misses, start, loss="soft_l1", x_scale="jac").x


def judged(name, parameters, predicted, found):
    factors = np.maximum(predicted / found, found / predicted)
    quantiles = (f"{factor:.1f}" for factor in np.quantile(factors, [0.5, 0.9]))
    listed = ", ".join(f"{value:.3g}" for value in parameters)
    return [name, listed, *quantiles, f"{predicted.sum() / found.sum():.2f}"]


def main(count):
    units = np.concatenate([random_unit(seed) for seed in range(count)])
    seconds, peaks = np.transpose([measured(unit) for unit in units])
    print(f"{np.isnan(peaks).sum()} of {count} points reached {TIME_LIMIT} s.\n")
    weak = [units for units in map(weak_unit, range(count)) if cost.weak_features(units)[0][0]]
    weak_features = np.vstack([cost.weak_features(units)[1] for units in weak])
    weak_seconds = np.array([measured(units[0])[0] for units in weak])
    features, rows = cost.features(units), []
    plain_seconds = np.where(cost.weak_features(units)[0], np.nan, seconds)
    for name, model, start, given, found in (
        ("COST_COEFFICIENTS", cost.seconds_of, -5 * np.eye(6)[0], features, plain_seconds),
        ("WEAK_COST", cost.seconds_of, -5 * np.eye(8)[0], weak_features, weak_seconds),
        ("MEMORY_GROWTH", bytes_of, [1e6, 1e7, 1], seconds, peaks),
    ):
        fit, test = np.array_split(np.flatnonzero(np.isfinite(found)), 2)
        new = fitted(model, start, given[fit], found[fit])
        for label, numbers in (("fitted", new), ("in use", getattr(tuning, name))):
            rows.append(
                judged(f"{name}, {label}", numbers, model(numbers, given[test]), found[test])
            )
    print(table(["", "numbers", "median factor off", "nine in ten", "sum over the truth"], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
