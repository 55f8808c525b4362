"""Random time traces, and what they must be, from formulas that `modes` does not use.

Each function takes a seed, and returns a `Case`.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from helpers.redfield import OPERATORS, PAULI, STATES, Redfield, leads, level_matrix
from helpers.support import log_uniform

from ispi_mpi import ModesSettings, SpinValve, solve

MEASURE = ["spin", "double_occupancy"]


@dataclass(frozen=True)
class Case:
    valve: SpinValve
    settings: ModesSettings
    values: dict
    errors: dict

    def misses(self):
        """In bars, less what the truth's own error explains; and whether the result converged."""
        result = solve(self.valve, self.settings, measure=MEASURE)
        beyond = {n: abs(result[n] - value) - self.errors[n] for n, value in self.values.items()}
        return {n: d / result.error(n) if d > 0 else 0 for n, d in beyond.items()}, result.converged


def free_dot(m, time, initial):
    """The equation of motion at U = 0, integrated over the leads' correlation in real time."""
    junctions = leads(m)
    total = junctions[0][0] + junctions[1][0]
    rates, vectors = np.linalg.eig(1j * level_matrix(m) + total / 2)
    inverse, pairs = np.linalg.inv(vectors), np.add.outer(rates, rates.conj())

    def to_eigenbasis(matrix):
        return inverse @ matrix @ inverse.conj().T

    start = np.diag([initial in ("up", "double"), initial in ("down", "double")]) - np.eye(2) / 2
    excess, flows = np.exp(-pairs * time) * to_eigenbasis(start), []
    nodes, weights = np.polynomial.legendre.leggauss(12)
    for coupling, potential, T in junctions:
        end = min(time, 12 / T) if T else time
        panels = int(end * (np.abs(rates - 1j * potential).max() + 3 * T) / 2) + 2
        lags = ((np.arange(panels)[:, None] + (nodes + 1) / 2) * end / panels).ravel()
        kernel = T / np.sinh(np.pi * T * lags) if T else 1 / (np.pi * lags)
        kernel = 0.25j * kernel * np.tile(weights, panels) * end / panels
        waves = kernel[:, None] * np.exp(-np.outer(lags, rates.conj() + 1j * potential))
        left = -np.expm1(-pairs * (time - lags)[:, None, None]) / pairs
        fed = to_eigenbasis(coupling) * np.einsum("tk,tjk->jk", waves, left)
        excess += fed + fed.conj().T
        flows.append(
            2 * (np.diag(inverse.conj() @ coupling.T @ vectors.conj()) @ waves.sum(0)).real
        )
    excess = vectors @ excess @ vectors.conj().T
    density = excess + np.eye(2) / 2
    values = {"n_up": density[0, 0].real, "n_down": density[1, 1].real}
    values |= {f"spin_{a}": np.trace(density @ sigma).real / 2 for a, sigma in zip("xyz", PAULI)}
    values["double_occupancy"] = np.linalg.det(density).real
    if not m.dot.is_collinear or m.polarization_left == m.polarization_right == 0:
        left, right = (flow - np.trace(a[0] @ excess).real for flow, a in zip(flows, junctions))
        values["I"] = (m.gamma_right * left - m.gamma_left * right) / (m.gamma_left + m.gamma_right)
    return values


def _draws(stream, seed):
    uniform = np.random.default_rng([stream, seed]).uniform
    return uniform, partial(log_uniform, uniform)


def _leads_and_field(uniform, log_uniform, seed, strongest):
    """Three in four are tilted, in a field that lies mostly across the magnetisations."""
    tilted, field = seed % 4 > 0, log_uniform(0.1, strongest)
    return {
        **{
            f"polarization_{side}": uniform(-0.9, 0.9) * (seed % 8 > 0)
            for side in ("left", "right")
        },
        **{f"gamma_{side}": uniform(0.2, 1.8) for side in ("left", "right")},
        "zeeman": uniform(-0.5, 0.5) * field,
        "zeeman_x": field * tilted,
        "zeeman_y": uniform(-1, 1) * field * (seed % 4 == 1),
        "angle": uniform(0, 180) if seed % 4 == 2 else 180,
        "alignment": "ap",
    }


def _settings(time, seed):
    return ModesSettings(t_m=time, initial=STATES[seed // 4 % 4], time_limit=20)


def without_interaction(seed, U=0.0):
    uniform, log_uniform = _draws(174, seed)
    T = log_uniform(1e-2, 1e6) if seed % 7 else 0
    energy = log_uniform(0.3, 100) + T * (seed % 2)
    valve = SpinValve(
        U, uniform(-2, 2) * energy, uniform(-4, 4) * energy, T,
        temperature_difference=uniform(-1, 1) * T * (seed % 3 == 0),
        **_leads_and_field(uniform, log_uniform, seed, 1000),
    )  # fmt: skip
    settings = _settings(log_uniform(1e-3, 10), seed)
    values = free_dot(valve, settings.t_m, settings.initial)
    return Case(valve, settings, values, dict.fromkeys(values, 1e-10 + 3 * U))


def with_tiny_interaction(seed):
    """A U too small to show takes the same case through the propagation."""
    return without_interaction(seed, 1e-9)


def hot_leads(seed):
    uniform, log_uniform = _draws(175, seed)
    T = log_uniform(1e5, 1e6)
    valve = SpinValve(
        uniform(-4, 12) * T, uniform(-4, 4) * T, uniform(-8, 8) * T, T,
        temperature_difference=uniform(-1, 1) * T * (seed % 3 == 0),
        **_leads_and_field(uniform, log_uniform, seed, 1000),
    )  # fmt: skip
    settings, equation = _settings(log_uniform(1e-2, 300), seed), Redfield(valve)
    values = equation.values(equation.at(settings.t_m, settings.initial))
    return Case(valve, settings, values, dict.fromkeys(values, (1 + min(settings.t_m, 10)) / T))


def _interacting(stream, seed):
    uniform, log_uniform = _draws(stream, seed)
    T = log_uniform(0.5, 1e3)
    U = log_uniform(0.3, 12) * T * (-1 if seed % 5 == 0 else 1)
    return SpinValve(
        U, uniform(-0.7, 0.7) * abs(U), uniform(-1.5, 1.5) * abs(U) * (seed % 6 > 0), T,
        **_leads_and_field(uniform, log_uniform, seed, 1000),
    )  # fmt: skip


def _by_modes(valve, settings, other):
    result = solve(valve, other, measure=MEASURE)
    names = ["I", *OPERATORS]
    return Case(valve, settings, {n: result[n] for n in names}, {n: result.error(n) for n in names})


def across_a_horizon(seed):
    """Two times that are all but equal, and are served by different propagations."""
    valve = _interacting(176, seed)
    horizon = (5, 0.025)[seed % 3 == 0] / valve.dot.coupling
    before = _settings(horizon, seed)
    return _by_modes(valve, replace(before, t_m=horizon * (1 + 1e-8)), before)


def long_after(seed):
    valve = _interacting(177, seed)
    late = _settings(10.0 ** (4 + seed % 9), seed)
    return _by_modes(valve, late, ModesSettings(time_limit=20))


TRUTHS = (without_interaction, with_tiny_interaction, hot_leads, across_a_horizon, long_after)
