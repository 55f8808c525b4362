"""The leads' own splittings, against fields that are worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, POINT, approx, model_in, reference

import ispi_mpi
from ispi_mpi import (
    AnalyticSettings,
    AutoSettings,
    CotunnelingSettings,
    InputError,
    IspiSettings,
    ModesSettings,
    NrgSettings,
    SequentialSettings,
    solve,
)

SOLVERS = [
    (IspiSettings(1, 3), {}),
    (ModesSettings(1e-3), {}),
    (AutoSettings(), {}),
    (SequentialSettings(), {}),
    (AnalyticSettings(), {"U": 0}),
    (CotunnelingSettings(), {}),
    (NrgSettings(1e-2), {"bias": 0}),
]


@pytest.mark.quick(*range(6), *range(7, 14))
@pytest.mark.parametrize(("settings", "changes"), SOLVERS)
@pytest.mark.parametrize(("alignment", "zeeman"), [("p", 1.25), ("ap", 0.25)])
def test_collinear_leads_add_or_subtract(settings, changes, alignment, zeeman):
    valve = replace(LOPSIDED, alignment=alignment, **changes)
    found = solve(replace(valve, exchange_left=0.25, exchange_right=0.5), settings)
    assert found.values == approx(solve(replace(valve, zeeman=zeeman), settings).values)


@pytest.mark.parametrize(("settings", "changes"), SOLVERS[:5])
def test_the_right_one_turns_with_its_lead(settings, changes):
    valve = replace(LOPSIDED, angle=60, **changes)
    field = {"zeeman": 0.5 + 0.25 + 0.4, "zeeman_x": 0.4 * math.sqrt(3)}
    found = solve(replace(valve, exchange_left=0.25, exchange_right=0.8), settings)
    assert found.values == approx(solve(replace(valve, **field), settings).values)


def test_reference_with_its_field_shared_among_the_leads():
    row = next(row for row in reference("converged") if row["U"] and row["zeeman"])
    for alignment, sign in (("p", 1), ("ap", -1)):
        parts = {"exchange_left": row["zeeman"] - 0.3, "exchange_right": 0.3 * sign}
        result = solve(replace(model_in(row, alignment), zeeman=0, **parts), ModesSettings())
        assert result["I"] == approx(row[f"I_{alignment}"], rel=2e-4)


def test_between_unpolarized_leads_only_the_size_of_the_sum_counts():
    model = POINT | {"polarization": 0, "method": "modes", "measure": "spin", "alignment": "ap"}
    turned = ispi_mpi.compute(**model, exchange_left=0.3, exchange_right=0.4, angle=90)
    straight = ispi_mpi.compute(**model, zeeman=0.5)
    assert turned["I_ap"] == approx(straight["I_ap"], rel=2e-4)
    spin = [turned[f"spin_{axis}_ap"][0] for axis in "xz"]
    assert spin == approx(np.array([0.8, 0.6]) * straight["spin_z_ap"], abs=2e-4)


def test_a_sweep_of_angles_shares_the_parallel_unit():
    table = ispi_mpi.compute(**POINT, exchange_right=0.7, angle=[0, 90, 180], method="sequential")
    assert len(table.distinct("I_p")) == 1
    assert table["TMR"][0] == 0


@pytest.mark.parametrize(
    ("method", "left", "cause"),
    [("nrg", 0.5, "summed polarization"), ("cotunneling", 0, "collinear")],
)
def test_a_collinear_method_blames_the_angle(method, left, cause):
    leads = {"polarization_left": left, "polarization_right": 0, "exchange_right": 1, "angle": 70}
    model = {"U": 1, "epsilon0": 1, "bias": 0, "temperature": 0.2} | leads
    with pytest.raises(InputError, match=f"{cause}.* here angle = 70"):
        ispi_mpi.compute(**model, method=method)


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_another_energy_unit(scale):
    valve = replace(LOPSIDED, angle=60, exchange_left=0.25, exchange_right=0.8)
    names = "U epsilon0 bias temperature gamma_left gamma_right zeeman exchange_left exchange_right"
    scaled = replace(valve, **{name: getattr(valve, name) * scale for name in names.split()})
    settings = ModesSettings(1e-3)
    assert solve(scaled, settings)["G"] == approx(solve(valve, settings)["G"], rel=2e-3)


def test_seebeck_is_negative_for_a_level_above_the_leads():
    """Far from them and weakly coupled, it is −E0/eT."""
    table = ispi_mpi.compute(
        U="3 meV", E0="0.3 meV", bias=0, temperature="1 K", gamma_left="0.01 µeV",
        gamma_right="0.01 µeV", polarization=0.3, method="modes", measure="thermoelectric",
    )  # fmt: skip
    assert table["seebeck_p"] == approx([-300], rel=5e-3)
    assert table.units["seebeck_ap"] == "µV/K"
    assert table["seebeck_ap"] == -table["thermopower_ap"]
    assert table["seebeck_ap_err"] == approx(table["thermopower_ap_err"])
