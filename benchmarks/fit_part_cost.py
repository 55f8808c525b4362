"""Fits the cost of `modes` with parts, for its tuning.py: fit_part_cost.py [POINTS].

Half of the random points are fitted. The other half shows how well the result, and the numbers in
use, predict.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from fit_cost import fitted
from helpers import device_truths
from report import table

from ispi_mpi import Device, ModesSettings, SequentialSettings, solve
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.config.loading import as_config
from ispi_mpi.solvers.interface.work_units import model_of
from ispi_mpi.solvers.modes import cost, device_cost, tuning
from ispi_mpi.solvers.perturbative.sequential import Sequential

TIME_LIMIT = 8


def _superconductor(random, model):
    return {"pairing": model["U"] * 10 ** random.uniform(-1.3, 0)}


def _local_spin(random, model):
    exchange = random.choice([-1, 1]) * model["U"] * 10 ** random.uniform(-1.3, -0.3)
    anisotropies = exchange * random.uniform(-1, 1, 2) * (random.random(2) < [0.6, 0.3])
    keys = {"local_spin": random.choice([0.5, 0.5, 1, 1, 1.5, 2.5]), "spin_coupling": exchange}
    return keys | dict(zip(("anisotropy", "anisotropy_transverse"), anisotropies))


def _vibration(random, model):
    """Half of them keep U and the level that the dot has without the vibration."""
    quantum = max(model["temperature"], model["bias"] / 8) * 10 ** random.uniform(0.2, 1.3)
    stretch = random.uniform(0.2, 1.3)
    shift = 2 * stretch**2 * quantum * random.integers(2)
    return {
        "vibration": quantum, "vibration_coupling": stretch * quantum,
        "vibration_damping": 10 ** random.uniform(-1.3, 0) * (random.random() < 0.7),
        "U": model["U"] + shift, "epsilon0": model["epsilon0"] + shift,
    }  # fmt: skip


def _second_level(random, model):
    energies = model["U"] * random.uniform([-0.3, 0.6, 0], [0.5, 1.2, 0.9])
    keys = dict(zip(("level_spacing", "U_2", "U_12"), energies))
    keys["gamma_right_2"] = random.uniform(0.2, 1.5)
    if random.random() < 0.4:
        return keys | {"hopping": 10 ** random.uniform(-0.5, 0.7), "gamma_right": 0}
    keys |= {"gamma_left_2": random.uniform(0.2, 1.5)}
    keys |= {"hund": random.uniform(0, 0.2) * model["U"] * random.integers(2)}
    overlaps = random.uniform(-1, 1, 2) * (random.random() < 0.4)
    return keys | dict(zip(("overlap_left", "overlap_right"), overlaps))


PARTS = _superconductor, _local_spin, _vibration, _second_level


def random_units(seed):
    """One work unit, with each of the parts in turn. A sixth has a second part."""
    random = np.random.default_rng([36, seed])
    temperature = 10 ** random.uniform(-1, 1.3)
    U, bias = (1 + temperature) * 10 ** random.uniform([0, -0.7], [1.4, 1.2])
    model = {
        "U": U, "epsilon0": random.uniform(-0.8, 0.8) * (U + 1), "bias": bias * (seed % 7 > 0),
        "temperature": temperature, "angle": random.choice([0, 180, 70], p=[0.4, 0.4, 0.2]),
        "polarization": random.uniform(0, 0.8) * (random.random() < 0.7), "alignment": "ap",
    }  # fmt: skip
    for number in sorted({seed % 4, random.integers(4) if random.random() < 0.22 else seed % 4}):
        model |= PARTS[number](random, model)
    return _units(random, model)


def unequal_units(seed):
    """With unequal leads, and some in a field, at T = 0, or in deep blockade."""
    random = np.random.default_rng([37, seed])
    model = device_truths.random_keys(random, device_truths.PARTS[seed % len(device_truths.PARTS)])
    model.pop("cut", None)
    if seed % 3 == 0:
        weaker = 10 ** random.uniform(-2, -0.5)
        model |= {key: weaker * x for key, x in model.items() if "gamma" in key or "damp" in key}
    elif seed % 3 == 1:
        model["temperature"] *= 10 ** random.uniform(-1, 0)
    return _units(random, model | {"alignment": "ap"})


def _units(random, model):
    settings = {"tolerance": random.choice([1e-2, 1e-2, 1e-3, 1e-3, 1e-4])}
    return build_units(as_config({"model": model, "method": "modes", "modes": settings}))


def _timed(unit, settings):
    """The seconds on the reference processor, and the time limit there."""
    slowness, start = cost.slowness(), time.thread_time()
    solve(model_of(unit), settings)
    return (time.thread_time() - start) / slowness, TIME_LIMIT / slowness


def _device(units):
    return Device.of(model_of(units[0]))


def _judged(predicted, seconds):
    factors = np.exp(np.abs(np.log(predicted / seconds)))
    return f"{np.median(factors):.1f}", f"{np.mean(factors < 3):.0%}"


def modes_rows(points, seconds, limits):
    features = np.array([device_cost.features(_device(units), units) for units in points])

    def predicted(coefficients, rows):
        unlimited = tuning.SHORTEST_PART_SECONDS + np.exp(features[rows] @ coefficients)
        return np.minimum(unlimited, limits[rows])

    fit, test = np.array_split(np.arange(len(points)), 2)
    start = np.linalg.lstsq(features[fit], np.log(seconds[fit]), rcond=None)[0]
    new = fitted(predicted, start, fit, np.minimum(seconds, limits)[fit])
    print(f"{np.sum(seconds > limits)} of {len(points)} points reached {TIME_LIMIT} s.\n")
    for label, numbers in (
        ("fitted", new),
        ("in use", device_cost.COEFFICIENTS),
    ):
        listed = ", ".join(f"{value:.2f}" for value in numbers)
        yield f"modes, {label}", listed, *_judged(predicted(numbers, test), seconds[test])


def sequential_row(points):
    """The same points, with Γ/T from 1e-3 to 0.1."""
    predicted, seconds = [], []
    for units, share in zip(points, np.geomspace(1e-3, 0.1, len(points))):
        weak = units.copy()
        for name in (n for n in units.dtype.names if n.startswith("gamma") or "damping" in n):
            weak[name] *= share * units["temperature"]
        predicted.append(Sequential().device_cost(_device(weak), weak, {}, {}, 1).seconds)
        seconds.append(_timed(weak[0], SequentialSettings())[0])
    return "sequential, in use", "", *_judged(np.array(predicted), seconds)


def main(count):
    points = [kind(seed) for seed in range(count // 2) for kind in (random_units, unequal_units)]
    settings = (ModesSettings(units["tolerance"][0], time_limit=TIME_LIMIT) for units in points)
    timings = np.transpose([_timed(units[0], own) for units, own in zip(points, settings)])
    rows = [*modes_rows(points, *timings), sequential_row(points[count // 2 :])]
    print(table(["", "COEFFICIENTS", "median factor off", "within three"], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1200)
