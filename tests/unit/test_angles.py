"""Angles and lead temperatures in configs, archives and tables."""

import numpy as np
import pytest
from helpers.support import POINT, approx, cli, write_config

import ispi_mpi
from ispi_mpi import InputError


def angles_of(text, tmp_path):
    config = ispi_mpi.parse_config(
        f"method: analytic\npoints: [{{angle: {text}}}]\nmodel: {POINT | {'U': 0}}"
    )
    ispi_mpi.run(config, tmp_path / "a.h5")
    return ispi_mpi.extrapolate(tmp_path / "a.h5")["angle"]


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("90 deg", [90]),
        ("90°", [90]),
        ("1.57 rad", [89.95437]),
        ("[0.5deg, 1/2 RAD]", [0.5, 28.64789]),
        ("{start: 0, stop: 90°, step: 45 deg}", [0, 45, 90]),
    ],
)
def test_units_of_angles(text, degrees, tmp_path, caplog):
    assert np.sort(angles_of(text, tmp_path)) == approx(degrees, abs=1e-5)
    assert "like radians" not in caplog.text


@pytest.mark.parametrize(
    ("text", "warned"), [("[0, 1.57, 3.14]", True), ("[0, 3]", False), ("[1.5, 90]", False)]
)
def test_warning_about_radians(text, warned, tmp_path, caplog):
    angles_of(text, tmp_path)
    assert ("like radians" in caplog.text) == warned


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"angle": "90 grad"}, "not a number, bare or in deg"),
        ({"U": "90 deg"}, "not a number"),
        ({"temperature_difference": -0.5}, "below zero"),
    ],
)
def test_bad_values(model, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        ispi_mpi.plan(write_config(tmp_path, model=model))


def test_a_sweep_computes_the_parallel_unit_once(tmp_path):
    config = {"model": POINT | {"angle": [30, 60, 90]}, "method": "modes", "measure": "spin"}
    assert ispi_mpi.run(config, tmp_path / "a.h5").computed == 4
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert len(set(table["I_p"])) == 1
    assert np.all(np.diff(table["TMR"]) > 0)
    assert (
        cli("plot", tmp_path / "a.h5", "-y", "TMR", "spin_y", "-o", tmp_path / "a.png").returncode
        == 0
    )
