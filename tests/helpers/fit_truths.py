"""Fits of random valves from guesses 30 % off, to data whose truth is known."""

import numpy as np
from helpers.simulated import guessed, rate_slope

import ispi_mpi


def _solved(levels, temperature, alignment, **dot):
    """At every point, and ten times more tightly than the fit."""
    valves = (
        ispi_mpi.SpinValve(E0=E0, bias=0, temperature=temperature, alignment=alignment, **dot)
        for E0 in levels
    )
    return np.array([ispi_mpi.solve(valve, ispi_mpi.AutoSettings(1e-4))["G"] for valve in valves])


def valve_data(random, relative_noise=False, is_wide=False):
    """The truth, and the data sets of both alignments at two temperatures with 0.5 % of noise.

    A narrow level has data from the rate equation. One that `is_wide` has fewer, from `auto`.
    """
    ranges = {"U": (5, 40), "gamma_left": (0.01, 0.04), "polarization": (0.2, 0.7)}
    ranges |= {"U": (4, 12), "gamma_left": (0.5, 1.2)} if is_wide else {}
    dot = {name: random.uniform(*ends) for name, ends in ranges.items()}
    U, lever_arm, offset = dot["U"], random.uniform(0.05, 0.5), random.uniform(-100, 100)
    ends = random.uniform(0.3, 0.6) * U + 3, -random.uniform(1.3, 1.6) * U - 3
    levels, data = np.linspace(*ends, 40 if is_wide else 120), []
    for keys in ({"temperature": t, "alignment": a} for t in (0.5, 1.2) for a in ("p", "ap")):
        point = dot | keys | {"gamma_right": dot["gamma_left"]}
        G = _solved(levels, **point) if is_wide else rate_slope(levels, 0, **point)
        G += 0.005 * (G if relative_noise else G.max()) * random.normal(size=len(G))
        data.append(keys | {"table": {"gate": offset - levels / lever_arm, "G": G}})
    return dot | {"lever_arm": lever_arm, "gate_offset": offset}, data


def random_valve(seed, relative_noise=False, is_wide=False):
    """The truth, and the fit."""
    random = np.random.default_rng(seed)
    truth, data = valve_data(random, relative_noise, is_wide)
    U, lever_arm, offset = truth["U"], truth["lever_arm"], truth.pop("gate_offset")
    model = guessed(truth, {name: random.choice([0.7, 1.3]) for name in truth})
    model["gate_offset"] = {"guess": offset + random.choice([-0.3, 0.3]) * U / lever_arm}
    model |= {"bias": 0, "gamma_right": {"same_as": "gamma_left"}}
    config = {"model": model, "data": data, "method": "auto" if is_wide else "sequential"}
    return truth | {"gate_offset": offset}, ispi_mpi.fit(config)


def misses(seed, **kind):
    """Of each value, in its errors; and last, whether anything is flagged."""
    truth, fit = random_valve(seed, **kind)
    is_flagged = any(row.flag for row in (*fit.values, *fit.residuals))
    return [
        *(abs(fit[name] - value) / fit.error(name) for name, value in truth.items()),
        is_flagged,
    ]


def assert_finds(fit, truth, within):
    """Without a flag, within its errors, and with errors that are small."""
    assert fit.converged and not fit.flag("rms"), fit
    for key, value in truth.items():
        name = key if isinstance(key, tuple) else (key,)
        assert not fit.flag(*name), fit
        assert abs(fit[key] - value) < 4 * fit.error(*name) < 4 * within * abs(value), fit
