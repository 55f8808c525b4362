"""Random devices with simulated data, and their fits from no guess or from a poor one."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from helpers.fit_truths import valve_data
from helpers.simulated import noisy, rate_charge, rate_current, rate_slope, tip_conductance
from helpers.support import bethe_susceptibility

import ispi_mpi


class Case(NamedTuple):
    """`truth` has the free values, and `offsets` how far a poor guess is off for those that are no
    factors. `expected` are further rows of the fit. `config` lacks the free values."""

    truth: dict
    offsets: dict
    config: dict
    expected: Mapping = MappingProxyType({})


def _valve(seed, is_wide):
    truth, data = valve_data(np.random.default_rng(seed), is_wide=is_wide)
    model = {"bias": 0, "gamma_right": {"same_as": "gamma_left"}}
    config = {"model": model, "data": data, "method": "auto" if is_wide else "sequential"}
    return Case(truth, {"gate_offset": truth["U"] / truth["lever_arm"]}, config)


def thermal_peaks(seed):
    """two thermal peaks of a valve: U, Γ, p, lever arm, offset"""
    return _valve(seed, False)


def wide_peaks(seed):
    """the same at Γ ≈ T, with `auto`"""
    return _valve(seed, True)


def sensor_step(seed):
    """a sensor's step: T, offset, scale, background, slope"""
    random = np.random.default_rng(seed)
    T, offset, lever_arm = random.uniform(0.2, 1), random.uniform(-100, 100), 0.1
    gate = offset + np.linspace(-random.uniform(6, 30), random.uniform(6, 30), 300) * T / lever_arm
    dot = {"U": 100, "gamma_left": 0.01, "gamma_right": 0}
    scale = random.choice([-1, 1]) * 10 ** random.uniform(-3, 1)
    slope, background = random.normal() * scale / np.ptp(gate), 10 * random.normal() * scale
    charge = rate_charge(-lever_arm * (gate - offset), 0, temperature=T, **dot)
    signal = noisy(scale * charge, 0.03, seed) + background + slope * gate
    truth = {"temperature": T, "gate_offset": offset, "scale": scale, "background": background}
    model = dot | {"bias": 0, "polarization": 0, "lever_arm": lever_arm}
    config = {
        "model": model,
        "data": {"table": {"gate": gate, "n": signal}},
        "method": "sequential",
    }
    return Case(truth | {"background_slope": slope}, {"gate_offset": np.ptp(gate) / 2}, config)


def diamond(seed):
    """a diamond in I or dI/dV: U, both couplings, T, lever arm, offset, bias split"""
    random = np.random.default_rng(seed)
    ranges = {"U": (8, 30), "gamma_left": (0.01, 0.04), "gamma_right": (0.01, 0.04)}
    ranges |= {"temperature": (0.4, 0.8), "bias_split": (0.3, 0.7)}
    dot = {name: random.uniform(*ends) for name, ends in ranges.items()}
    U, lever_arm, offset = dot["U"], random.uniform(0.05, 0.3), random.uniform(-100, 100)
    axes = np.linspace(0.4, -1.5, 50), random.uniform(0.5, 1.3) * np.linspace(-1, 1, 41)
    levels, bias = (U * own.ravel() for own in np.meshgrid(*axes))
    name, result = [("I", rate_current), ("dIdV", rate_slope)][seed % 2]
    table = {"gate": offset - levels / lever_arm, "bias": bias}
    table[name] = noisy(result(levels, bias, **dot), 0.01, seed)
    config = {"model": {"polarization": 0}, "data": {"table": table}, "method": "sequential"}
    truth = dot | {"lever_arm": lever_arm, "gate_offset": offset}
    return Case(truth, {"gate_offset": U / lever_arm}, config)


def fano_peak(seed):
    """a Kondo peak under a tip: Γ, Fano phase, bias offset, scale, background; and T_K"""
    random = np.random.default_rng(seed)
    U, phase = random.uniform(9, 12), random.uniform(-180, 180)
    T_K = np.pi / (2 * bethe_susceptibility(U / np.pi))
    dot = {"U": U, "epsilon0": 0, "temperature": random.uniform(0.3, 0.6) * T_K, "polarization": 0}
    dot |= {"gamma_left": 2e-4, "gamma_right": 2 - 2e-4}
    bias, offset = np.linspace(-12, 12, 200) * T_K, random.uniform(-0.5, 0.5) * T_K
    signal = 1e4 * tip_conductance(bias - offset, phase, **dot)
    signal = 3 + signal + 0.01 * np.ptp(signal) * random.normal(size=len(bias))
    truth = {"gamma_right": dot.pop("gamma_right"), "fano_phase": phase, "bias_offset": offset}
    config = {"model": dot | {"bias_split": 1}, "data": {"table": {"bias": bias, "dIdV": signal}}}
    offsets = {"fano_phase": 90, "bias_offset": 2 * T_K}
    return Case(truth | {"scale": 1e4, "background": 3}, offsets, config, {"T_K": T_K})


KINDS = (thermal_peaks, wide_peaks, sensor_step, diamond, fano_peak)
# A fit has reached the truth if no value is more than this many of its errors away.
FARTHEST = 4.5
_OF_INSTRUMENT = ("scale", "background", "background_slope", "bias_offset", "fano_phase")


def fit_of(case, seed, is_auto):
    """Without `is_auto`, each guess is three times too large or too small, as far as it can be."""
    random, config = np.random.default_rng([seed, 1]), case.config | {"instrument": {}}
    config["model"] = dict(config["model"])
    for name, value in case.truth.items():
        sign = random.choice([-1, 1])
        guess = value + sign * case.offsets[name] if name in case.offsets else value * 3.0**sign
        if name in ("polarization", "lever_arm", "bias_split"):
            guess = min(guess, 0.95)
        section = "instrument" if name in _OF_INSTRUMENT else "model"
        config[section][name] = {"guess": "auto" if is_auto else guess}
    return ispi_mpi.fit(config | {"report": list(case.expected)})


def misses(kind, is_auto, seed):
    """How many of its errors each value is off. They are infinite if the fit asks for a guess,
    flags its residual or its search, or leaves a value without an error."""
    case = kind(seed)
    truth = case.truth | case.expected
    try:
        fit = fit_of(case, seed, is_auto)
    except ispi_mpi.InputError:
        return [np.inf] * len(truth)
    distances = {name: fit[name] - value for name, value in truth.items()}
    if "fano_phase" in distances:
        distances["fano_phase"] = (distances["fano_phase"] + 180) % 360 - 180
    is_flagged = bool(fit.flag("rms")) or not fit.converged
    is_flagged |= not np.isfinite(list(map(fit.error, truth))).all()
    return [np.inf if is_flagged else abs(d) / fit.error(name) for name, d in distances.items()]
