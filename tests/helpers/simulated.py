"""Data to fit, from models that share no code with the fit: rate equations, a level, a tip."""

import numpy as np
from scipy import constants
from scipy.interpolate import CubicSpline
from scipy.special import expit, psi

import ispi_mpi

KELVIN = constants.k / constants.e * 1e3  # in meV
TESLA = constants.physical_constants["Bohr magneton in eV/T"][0] * 1e3
NANOAMPERE = constants.hbar / constants.e**2 * 1e-6  # in e meV/ħ


def _rate_state(
    E0, bias, U, temperature, gamma_left, gamma_right, polarization=0.0, alignment="p", zeeman=0.0,
    bias_split=0.5,
):  # fmt: skip
    """The probabilities of the four states, and the current out of the left lead in each."""
    shape = np.broadcast(E0, bias, temperature, zeeman).shape
    rates, flow = np.zeros((*shape, 4, 4)), np.zeros((*shape, 4))
    turned = 1 if alignment == "p" else -1
    leads = (gamma_left, 1, bias_split * bias), (gamma_right, turned, (bias_split - 1) * bias)
    for empty, full, spin, charging in (0, 1, 1, 0), (0, 2, -1, 0), (2, 3, 1, U), (1, 3, -1, U):
        for lead, (gamma, sign, potential) in enumerate(leads):
            rate = gamma * (1 + sign * spin * polarization)
            excess = (potential - E0 - charging - spin * zeeman / 2) / temperature
            filling = expit(np.clip(excess, -30, 30))  # keeps the matrix regular
            rates[..., full, empty] += rate * filling
            rates[..., empty, full] += rate * (1 - filling)
            if lead == 0:
                flow[..., empty] += rate * filling
                flow[..., full] -= rate * (1 - filling)
    rates -= np.eye(4) * rates.sum(axis=-2)[..., None, :]
    rates[..., 0, :] = 1
    return np.linalg.inv(rates)[..., 0], flow


def rate_current(*point, **keys):
    """In eΓ/ħ."""
    probabilities, flow = _rate_state(*point, **keys)
    return np.sum(flow * probabilities, axis=-1)


def rate_charge(*point, **keys):
    return _rate_state(*point, **keys)[0] @ [0, 1, 1, 2]


def rate_slope(E0, bias, temperature, **others):
    """dI/dV in e²/ħ."""
    step = 1e-4 * temperature
    above, below = (
        rate_current(E0, bias + s, temperature=temperature, **others) for s in (step, -step)
    )
    return (above - below) / (2 * step)


def level_current(E0, bias, temperature, gamma_left, gamma_right):
    """At U = 0, for both spins."""
    width = (gamma_left + gamma_right) / 2
    left, right = (
        psi(0.5 + (width + 1j * (E0 - potential)) / (2 * np.pi * temperature)).imag
        for potential in (bias / 2, -bias / 2)
    )
    return 2 * gamma_left * gamma_right / (gamma_left + gamma_right) * (right - left) / np.pi


def tip_conductance(bias, fano_phase, temperature, gamma_left, gamma_right, **dot):
    """dI/dV of a weak left tip, −Im(e^(iφ)𝒢) smeared by its Fermi function. The spectrum is that of
    `modes` on an even grid, and its real part a principal value by the midpoint rule."""
    step = temperature / 3
    omega = step * np.arange(-(count := int(4 * (dot["U"] + 4) / step)), count + 1)
    coarse = temperature * np.sinh(np.linspace(-1, 1, 801) * np.arcsinh(omega[-1] / temperature))
    keys = dot | {"gamma_left": gamma_left, "gamma_right": gamma_right, "temperature": temperature}
    valve, settings = ispi_mpi.SpinValve(bias=0, **keys), ispi_mpi.ModesSettings(1e-3)
    found = ispi_mpi.solve(valve, settings, measure="spectral_function", omega=coarse)
    spectrum = CubicSpline(coarse, found["A_up"] + found["A_down"])
    near = omega[np.abs(omega) < np.abs(bias).max() + 20 * temperature] + step / 2
    real = step * (spectrum(omega) / (near[:, None] - omega)).sum(axis=1)
    green = real - 1j * np.pi * spectrum(near)
    weights = step / (4 * temperature * np.cosh((near - bias[:, None]) / (2 * temperature)) ** 2)
    mixed = -(np.exp(1j * np.radians(fano_phase)) * green).imag / np.pi
    return gamma_left * gamma_right / (gamma_left + gamma_right) * weights @ mixed


def noisy(values, share, seed=0):
    """With white noise, of this share of the largest value."""
    return values + share * np.abs(values).max() * np.random.default_rng(seed).normal(
        size=values.shape
    )


def guessed(truth, factors):
    return {name: {"guess": truth[name] * factor} for name, factor in factors.items()}
