"""Random valves whose noise is known without the counting field of `modes`."""

import numpy as np
from helpers.redfield import Redfield
from helpers.support import log_uniform

from ispi_mpi import Context, ModesSettings, SpinValve, solve
from ispi_mpi.solvers.modes.ladder import converge
from ispi_mpi.solvers.modes.linear.system import Budget
from ispi_mpi.solvers.modes.measurements.noise import Noise


def _device(uniform, seed):
    U = log_uniform(uniform, 0.5, 40) * (-1 if seed % 3 == 0 else 1)
    return {
        "U": U,
        "epsilon0": uniform(-1, 1) * (abs(U) / 2 + 3),
        "temperature": log_uniform(uniform, 0.05, 20),
        **{f"polarization_{side}": uniform(-0.95, 0.95) for side in ("left", "right")},
        **{f"gamma_{side}": uniform(0.2, 1.8) for side in ("left", "right")},
        "zeeman": uniform(-2, 2) * (seed % 4 == 1),
        "angle": uniform(0, 180) if seed % 5 == 2 else 180,
        "alignment": "ap",
    }


def _conductance(valve):
    result = solve(valve, ModesSettings(tolerance=1e-5, time_limit=3))
    return result["G"], result.error("G")


def nyquist(seed):
    """In equilibrium, S = 4TG. Returns the valve, its noise, and the error of that."""
    uniform = np.random.default_rng([171, seed]).uniform
    half_metal = {"polarization_left": -1} if seed % 7 == 3 else {}
    valve = SpinValve(bias=0, **_device(uniform, seed) | half_metal)
    return valve, *(4 * valve.temperature * number for number in _conductance(valve))


def tunnel_probe(seed):
    """A lead that is too weak to disturb the dot has S = 2I coth(V/2T)."""
    uniform = np.random.default_rng([172, seed]).uniform
    device = _device(uniform, seed) | {f"gamma_{('left', 'right')[seed % 2]}": 1e-7}
    bias = log_uniform(uniform, 0.1, 2 * abs(device["U"]) + 5) * np.sign(uniform(-1, 1))
    valve = SpinValve(bias=bias, **device)
    factor = 2 * bias / np.tanh(bias / (2 * valve.temperature))
    noise, error = (factor * number for number in _conductance(valve))
    return valve, noise, error + 1e-5 * noise


def hot_leads(seed):
    """Tilted and at two temperatures far above Γ, where the Redfield equation holds."""
    uniform = np.random.default_rng([173, seed]).uniform
    T = log_uniform(uniform, 1e4, 1e6)
    field = (0, 2, 0.5 * T)[seed % 3]
    valve = SpinValve(
        U=uniform(-4, 8) * T, epsilon0=uniform(-3, 3) * T, bias=uniform(-8, 8) * T, temperature=T,
        temperature_difference=uniform(-1, 1) * T, angle=uniform(0, 180), alignment="ap",
        **{f"polarization_{side}": uniform(-0.95, 0.95) for side in ("left", "right")},
        **{f"gamma_{side}": uniform(0.2, 1.8) for side in ("left", "right")},
        **{f"zeeman{axis}": uniform(-1, 1) * field for axis in ("", "_x", "_y")},
    )  # fmt: skip
    noise = Redfield(valve).noise()
    return valve, noise, 3 * noise / T


TRUTHS = (nyquist, tunnel_probe, hot_leads)


def miss_in_bars(truth, seed, seconds=10):
    """At the default tolerance, less what the truth's own error explains. Also the relative bar,
    and whether the noise converged."""
    valve, noise, error = truth(seed)
    if truth is nyquist:
        value, bar, converged = counted_noise(valve, seconds)
    else:
        result = solve(valve, ModesSettings(time_limit=seconds), measure="noise")
        value, bar, converged = result["noise"], result.error("noise"), not result.problems
    return max(abs(value - noise) - error, 0) / bar, bar / noise, converged


def counted_noise(valve, seconds):
    """In equilibrium `solve` returns 4TG itself, which would test nothing. This is the ladder that
    serves away from equilibrium."""
    noise = Noise(valve.dot, 2e-2 if abs(valve.U) > 4 * valve.dot.coupling else 2e-3)
    outcome, unit = converge(noise, Budget(Context(), seconds)), noise.problem.energy_scale
    return unit * outcome.numbers.value[0], unit * outcome.numbers.error[0], not outcome.failure
