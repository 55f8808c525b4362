"""Time traces from `modes`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit
from support import LOPSIDED, TILTED, extended_model, reference, write_config

import ispi_mpi
from ispi_mpi import ModesSettings, solve
from ispi_mpi.solvers.modes.settings import INITIAL_STATES


def test_reference_traces():
    for row in reference("transient"):
        result = solve(extended_model(row), ModesSettings(t_m=row["t_m"], initial=row["initial"]))
        assert result.converged
        for name in ("I", "n_up", "n_down"):
            assert result[name] == pytest.approx(row[name], abs=1e-4)


@pytest.mark.parametrize("initial", INITIAL_STATES)
@pytest.mark.parametrize("model", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_every_start_ends_in_the_stationary_state(model, initial):
    late, stationary = (
        solve(model, settings, measure="spin")
        for settings in (ModesSettings(t_m=40, initial=initial), ModesSettings())
    )
    for name in ("I", "n_up", "n_down", "spin_y"):
        assert late[name] == pytest.approx(stationary[name], abs=1e-4)


@pytest.mark.parametrize(
    ("initial", "start"), [("empty", 0), ("up", 1), ("down", 0), ("double", 1)]
)
def test_closed_form_without_interaction(initial, start):
    m, t = replace(LOPSIDED, U=0), 0.7
    left, right = (
        m.gamma_left * (1 + m.polarization_left),
        m.gamma_right * (1 - m.polarization_right),
    )
    level, width = m.epsilon0 + m.zeeman / 2, (left + right) / 2

    def supply(x):
        f_left, f_right = (
            expit((s * m.bias - level - x) / m.temperature)
            for s in (m.bias_split, m.bias_split - 1)
        )
        return (left * f_left + right * f_right) / (x**2 + width**2) / (2 * np.pi)

    beating = quad(lambda x: supply(x) + supply(-x), 0, np.inf, weight="cos", wvar=t)[0]
    decay = np.exp(-width * t)
    expected = (
        start * decay**2 + (1 + decay**2) * quad(supply, -np.inf, np.inf)[0] - 2 * decay * beating
    )
    assert solve(m, ModesSettings(t_m=t, initial=initial))["n_up"] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("angle", [180, 90])
def test_ispi_and_modes_check_each_other(angle, tmp_path):
    times = {"t_m": [0.5, 1]}
    config = write_config(
        tmp_path, model={"U": 2, "angle": angle, "alignment": "ap"}, method=["ispi", "modes"],
        ispi=times, modes=times,
    )  # fmt: skip
    ispi_mpi.run(config, tmp_path / "a.h5")
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert not any(table["flag"])
    for name in ("I_ap", "n_up_ap"):
        assert table.where(method="ispi")[name] == pytest.approx(
            table.where(method="modes")[name], abs=2e-4
        )
