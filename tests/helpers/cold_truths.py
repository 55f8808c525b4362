"""Random dots in linear response, and how the error bars of `nrg` and `modes` hold there."""

import math
import re
from unittest.mock import patch

import numpy as np
from helpers.support import log_uniform, run_config, write_config

import ispi_mpi
from ispi_mpi.solvers.nrg import ladder

STATE = ("n_up", "n_down", "double_occupancy")
MEASURE = ["double_occupancy", "thermoelectric"]


def _valve(uniform, U, level, field, temperature):
    """A third have leads of one polarization, and half of those none."""
    left, right, alike = uniform(-0.8, 0.8), uniform(-0.8, 0.8), uniform()
    if alike < 1 / 3:
        left = right = left * (alike > 1 / 6)
    return {
        "U": U, "epsilon0": level, "zeeman": field, "bias": 0, "temperature": temperature,
        "polarization_left": left, "polarization_right": right,
        **{f"gamma_{side}": uniform(0.4, 1.6) for side in ("left", "right")},
        "alignment": "p" if alike < 2 / 3 else "ap",
    }  # fmt: skip


def moderate_point(seed):
    """Within the reach of `modes`. Seeds below 100 had a part in choosing the bars of `nrg`."""
    uniform = np.random.default_rng([20, seed]).uniform
    U = log_uniform(uniform, 1, 30) * (-1 if seed % 6 == 5 else 1)
    temperature = log_uniform(uniform, 3e-4 * U**2, 3) if abs(U) > 4 or seed % 3 else 0
    level, field = uniform(-0.7, 0.7) * (abs(U) + 1), uniform(-1, 1) * (seed % 2)
    return _valve(uniform, U, level, field, temperature)


def kondo_point(seed):
    """A local moment, with the temperature and the field around its Kondo scale. Seeds below 30
    had a part in choosing the bars of `nrg` and of `modes`."""
    uniform = np.random.default_rng([21, seed]).uniform
    U = log_uniform(uniform, 10, 50)
    level = uniform(-0.45, 0.45) * U * (seed % 4 > 0)
    scale = math.sqrt(U / 2) * math.exp(-math.pi * (U**2 / 4 - level**2) / (2 * U))
    field = scale * log_uniform(uniform, 0.1, 10) * (seed % 3 == 0)
    temperature = scale * log_uniform(uniform, 0.03, 30) * (seed % 5 > 0)
    point = _valve(uniform, U, level, field, temperature)
    if seed % 2:  # no exchange field, which would end the Kondo effect early
        point |= {"polarization_left": 0, "polarization_right": 0}
    if seed % 7 == 6:  # the charge takes the place of the spin
        point |= {"U": -U, "epsilon0": field / 2, "zeeman": 2 * level}
    return point


def solved(folder, points, method, ranks=2, measure=MEASURE, **settings):
    """Each point's row, with the columns of its alignment under their plain names."""
    name = "_".join([method, *map(str, settings.values()), *measure])
    sections = {"points": points, "method": method, "measure": measure, method: settings}
    config, archive = write_config(folder, name, **sections), folder / f"{name}.h5"
    run_config(config, archive, ranks=ranks)
    table, rows = ispi_mpi.extrapolate(archive), []
    for point in points:
        (row,) = table.where(**{n: value for n, value in point.items() if n != "alignment"})
        side = point["alignment"]
        rows.append({re.sub(f"_{side}(?=_err$|$)", "", name): row[name] for name in row})
    return rows


def fourth_rung(point):
    """As a row without error bars: they would excuse any miss of the third rung."""
    with patch.object(ladder, "RUNGS", ladder.RUNGS[2:4]):
        settings = ispi_mpi.NrgSettings(1e-7, time_limit=1e4)
        result = ispi_mpi.solve(ispi_mpi.SpinValve(**point), settings, measure=MEASURE)
    names = ("G", "G_up", "G_down", *STATE, "thermopower", "thermal_conductance")
    return {name: result[name] for name in names} | {f"{name}_err": 0 for name in names}


def is_converged(row, measure=""):
    prefix = f"{measure}: " * bool(measure) + "unconverged"
    return not any(flag.startswith(prefix) for flag in row["flag"].split("; "))


def misses_in_bars(found, truths, names):
    """As (points, names). What the truth's own error can explain is taken off."""
    return np.array(
        [
            [
                max(abs(row[n] - truth[n]) - truth[f"{n}_err"], 0) / (row[f"{n}_err"] or 1)
                for n in names
            ]
            for row, truth in zip(found, truths)
        ]
    )
