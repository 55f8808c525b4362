"""Fits of a drive's keys to simulated data."""

import numpy as np
import pytest
from helpers.support import approx

import ispi_mpi

pytestmark = pytest.mark.integration


def fitted(model, swept, measured, guesses, **sections):
    (key, values), random = swept, np.random.default_rng(0)
    exact = ispi_mpi.compute(**model, **{key: values}, **sections)[f"{measured}_p"]
    data = {
        "table": {
            key: values,
            measured: exact + 3e-3 * np.ptp(exact) * random.normal(size=len(exact)),
        }
    }
    free = {name: {"guess": guess} for name, guess in guesses.items()}
    fit = ispi_mpi.fit({"model": model | free, "data": [data], **sections})
    assert fit.converged
    return fit


def test_photon_sidebands_give_the_amplitude_and_the_lever_arm():
    model = {"U": 0, "bias": 0, "temperature": 0.4, "polarization": 0, "alignment": "p"}
    model |= {
        "gamma_left": 0.3,
        "gamma_right": 0.3,
        "frequency": 5,
        "lever_arm": 0.2,
        "drive_gate": 40,
    }
    gates = "gate", np.linspace(-70, 70, 57)
    fit = fitted(model, gates, "G", {"drive_gate": 25, "lever_arm": 0.18}, method="analytic")
    for name in ("drive_gate", "lever_arm"):
        assert (
            fit[name] == approx(model[name], abs=4 * fit.error(name)) == approx(model[name], 0.01)
        )
    assert "drive_gate" in fit.config


def test_a_spin_resonance_gives_the_field_and_its_amplitude():
    model = {"U": 10, "E0": -5, "bias": 2, "temperature": 1, "gamma_left": 0.3, "gamma_right": 0.3}
    model |= {"polarization_left": 0.7, "polarization_right": 0, "alignment": "p"}
    model |= {"zeeman": 4, "drive_zeeman_x": 0.2}
    frequencies = "frequency", np.linspace(3, 5, 41)
    guesses = {"zeeman": 4.15, "drive_zeeman_x": 0.12}
    fit = fitted(model, frequencies, "I", guesses, method="modes", modes={"tolerance": 1e-2})
    for name in guesses:
        assert fit[name] == approx(model[name], 0.02)
