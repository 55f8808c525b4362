"""Fits the low-rank kernel's numbers in `ispi/speeds.py`: fit_ispi_cost.py [POINTS].

Half of the random units are fitted. The other half shows how well the result, and the numbers in
use, predict. Times are scaled by the tree's, so the processor hardly matters.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time

import numpy as np
from report import table
from scipy.optimize import nnls

from ispi_mpi import IspiSettings, SpinValve, solve
from ispi_mpi.solvers.ispi import cost, speeds
from ispi_mpi.solvers.ispi.transfer import row_count


def random_unit(seed):
    random = np.random.default_rng([19, seed])
    U, temperature, bias, t_K = 10 ** random.uniform([-1, -2, -1.5, -0.3], [0.8, 0.5, 1.2, 0.7])
    K = int(random.integers(5, 8 if seed % 3 == 0 else 9))
    model = SpinValve(
        min(U, 2.5 * K / t_K), random.uniform(-4, 4), bias * (seed % 7 > 0), temperature,
        *random.uniform(0, 0.8, 2), alignment="ap", angle=random.uniform(5, 175) * (seed % 3 == 0),
    )  # fmt: skip
    return model, IspiSettings(t_K, K, kernel="low_rank")


def measured(model, settings):
    """The terms, and seconds on the reference processor."""
    slowness, start = cost.slowness("tree"), time.thread_time()
    terms = solve(model, settings).diagnostics["states"]
    return terms, (time.thread_time() - start) / slowness


def misses(predicted, found):
    factors = np.exp(np.abs(np.log(predicted / found)))
    return [f"{f:.2f}" for f in (*np.quantile(factors, [0.5, 0.9]), predicted.sum() / found.sum())]


if __name__ == "__main__":
    units = [random_unit(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 400)]
    scales = speeds.UnitScales(
        *np.transpose([speeds.UnitScales.of_dot(m.dot, s) for m, s in units])
    )
    terms, seconds = np.transpose([measured(*unit) for unit in units])
    fitted = np.arange(len(units)) % 2 == 0
    rows = [["in use", *misses(speeds.low_rank_seconds(scales)[~fitted], seconds[~fitted])]]

    features = speeds.term_features(scales)
    speeds.TERM_COEFFICIENTS = np.linalg.lstsq(features[fitted], np.log(terms[fitted]), None)[0]
    leaves = row_count(scales.K)
    shares = np.transpose([terms**0, terms, leaves, leaves * terms] * scales.windows / seconds)
    parts = (shares[fitted & (scales.tilted == tilted)] for tilted in (False, True))
    speeds.LOW_RANK = [speeds.LowRankCost(*nnls(own, np.ones(len(own)))[0]) for own in parts]
    rows.append(["fitted", *misses(speeds.low_rank_seconds(scales)[~fitted], seconds[~fitted])])

    print("TERM_COEFFICIENTS:", np.round(speeds.TERM_COEFFICIENTS, 3).tolist())
    print("LOW_RANK:", [[float(f"{value:.2g}") for value in own] for own in speeds.LOW_RANK])
    print(table(["numbers", "median factor", "nine in ten", "ratio of the sums"], rows))
