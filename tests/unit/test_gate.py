"""The gate voltage in place of the level."""

import sys

import numpy as np
import pytest
from helpers.support import approx, cli, parse_csv, reference, write_config

import ispi_mpi
from ispi_mpi import InputError, SpinValve
from ispi_mpi.analysis.peaks import local_maxima
from ispi_mpi.cli import main

DOT = {
    "U": "2 meV", "bias": "0.5 mV", "temperature": "500 mK", "gamma_left": "8 µeV",
    "gamma_right": "12 µeV", "polarization": 0.3,
}  # fmt: skip
GATE = {"gate": ["-420 mV", "-412 mV", "-400 mV"], "lever_arm": 0.08, "gate_offset": "-412 mV"}
BARE = {"U": 1, "bias": 1, "temperature": 0.2, "polarization": 0.5}


def run(archive, **model):
    return ispi_mpi.run({"model": DOT | model, "method": "sequential"}, archive)


def test_a_gate_gives_the_reference_current():
    gate = {"gate": 3, "lever_arm": 0.25, "gate_offset": 5}
    table = ispi_mpi.compute(**BARE, **gate, method="modes")
    assert table["I_p"] == approx([reference("converged")[1]["I_p"]], rel=1e-4)
    assert (table.units["gate"], table["E0"].tolist()) == ("Γ/e", [0.5])
    assert SpinValve(**BARE, **gate) == SpinValve(**BARE, epsilon0=1)


def test_a_gate_and_its_level_are_one_work_unit(tmp_path):
    archive = tmp_path / "a.h5"
    assert run(archive, E0=["0.64 meV", 0, "-0.96 meV"]).computed == 6
    assert run(archive, **GATE).computed == 0
    table = ispi_mpi.extrapolate(archive)
    assert table["gate"].tolist() == [-420, -412, -400]
    assert table["epsilon0"].tolist() == [1.64, 1, 0.04]
    assert table.swept() == ["gate"]
    before = archive.read_bytes()
    assert run(archive, **GATE | {"gate": "-412 mV", "lever_arm": "80 meV/V"}).computed == 0
    assert archive.read_bytes() == before


def test_the_slopes_of_a_diamond_give_the_lever_arm_and_the_split():
    """As the manual says."""
    gates = np.linspace(-12, 12, 121)
    table = ispi_mpi.compute(
        **DOT | {"U": "10 meV", "bias": "1 mV", "temperature": "200 mK", "alignment": "p"},
        gate=(gates, "mV"), lever_arm=0.08, bias_split=0.3, method="sequential", measure="dIdV",
    )  # fmt: skip
    edges = local_maxima(gates, np.maximum(table["dIdV_p"], 1e-6))
    falling, rising = 1 / np.abs(edges)
    assert rising * falling / (rising + falling) == approx(0.08, rel=0.03)
    assert rising / (rising + falling) == approx(0.3, rel=0.05)


def test_lever_arms_that_share_a_point_fill_the_grid(tmp_path):
    archive = tmp_path / "a.h5"
    model = {"gate": [0, "1 mV", "2 mV"], "lever_arm": [0.1, 0.2], "U": ["1 meV", "7 meV"]}
    assert run(archive, **model).computed == 2 * 2 * 4
    data = ispi_mpi.extrapolate(archive).to_xarray()
    assert dict(data.sizes) == {"U": 2, "gate": 3, "lever_arm": 2}
    level = ispi_mpi.compute(**DOT | {"U": "7 meV"}, E0="-0.2 meV", method="sequential")
    for gate, lever_arm in ((1, 0.2), (2, 0.1)):
        assert data["I_p"].sel(U=7, gate=gate, lever_arm=lever_arm) == level["I_p"][0]
    assert len(ispi_mpi.export(archive)) == 16


def test_merged_configs_keep_their_own_gates(tmp_path):
    paths = [tmp_path / f"{name}.h5" for name in "abc"]
    run(paths[0], **GATE)
    run(paths[1], **GATE | {"gate": ["-0.3 V"], "gate_offset": "-0.31 V", "temperature": "1 K"})
    run(paths[2], E0="5 meV")
    ispi_mpi.merge(paths[:2], tmp_path / "all.h5")
    table = ispi_mpi.extrapolate(tmp_path / "all.h5")
    rows = [(row["gate"], row["gate_offset"], row["temperature"]) for row in table]
    assert rows == [(-420, -412, 0.5), (-412, -412, 0.5), (-400, -412, 0.5), (-300, -310, 1)]

    ispi_mpi.merge(paths[2:], tmp_path / "all.h5")
    mixed = ispi_mpi.extrapolate(tmp_path / "all.h5")
    assert np.isnan(mixed.where(E0=5)["gate"]).tolist() == [True]
    assert "E0 [meV]" in repr(mixed)
    assert "gate [mV]" in repr(mixed.where(gate_offset="-412 mV"))


def test_fine_steps_far_from_zero_stay_apart(tmp_path, capsys):
    archive = tmp_path / "a.h5"
    gate = {"start": "-12.345678 V", "stop": "-12.345674 V", "step": "1 µV"}
    run(archive, gate=gate, lever_arm=1e-3, gate_offset="-12.3 V")
    assert main(["extrapolate", str(archive), "--where", "gate=-12345.676mV", "--csv", "-"]) == 0
    (row,) = parse_csv(capsys.readouterr().out)
    assert (row["gate [V]"], row["epsilon0 [meV]"]) == (-12.345676, 1.045676)
    assert "-12.345677" in repr(ispi_mpi.extrapolate(archive))


def test_points_may_have_a_gate_or_a_level():
    points = [{"gate": "-400 mV"}, {"gate": "-400 mV", "lever_arm": 0.1}, {"E0": "3 meV"}]
    model = DOT | {"lever_arm": 0.05, "gate_offset": "-410 mV"}
    table = ispi_mpi.compute(**model, points=points, method="sequential")
    assert table["E0"].tolist() == [-0.5, -1, 3]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"gate": "1 mV"}, "needs a value for lever_arm"),
        ({"E0": 0, "lever_arm": 0.1}, "lever_arm needs gate"),
        ({"E0": 0, "gate_offset": "1 mV"}, "gate_offset needs gate"),
        (GATE | {"E0": 0}, "give gate or E0, not both"),
        (GATE | {"epsilon0": 0}, "give gate or epsilon0, not both"),
        (GATE | {"lever_arm": 80}, "write 80 meV/V"),
        (GATE | {"lever_arm": [0.1, 0]}, "above 0"),
        (GATE | {"lever_arm": -80}, "write -80 meV/V"),
        (GATE | {"gate": 3}, "gate: 3 has no unit"),
        (GATE | {"gate": "3 meV"}, "bare or in mV"),
        ({"Vg": "1 mV"}, "did you mean 'gate'"),
    ],
)
def test_mistakes_name_their_line(model, cause, tmp_path):
    with pytest.raises(InputError, match=rf"config.yaml, line \d+: .*{cause}"):
        ispi_mpi.load_config(write_config(tmp_path, points=[DOT | model]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"gate": 1}, "lever_arm"), ({"gate": 1, "lever_arm": 0.1, "E0": 0}, "not both")],
)
def test_mistakes_in_a_valve(keys, cause):
    with pytest.raises(InputError, match=cause):
        SpinValve(**BARE, **keys)


# As it could be written for release 1.6, where these names were free.
EXTENSION = """
import numpy, ispi_mpi
from ispi_mpi import ENERGY, NUMBER, Derived, Parameter
ispi_mpi.register(
    Parameter("gate", ENERGY, "g", default=0.0, shifts={"epsilon0": lambda point: 2}),
    Parameter("exchange_right", ENERGY, "x", default=0.0, shifts={"zeeman": lambda point: -1}),
    Derived("seebeck", NUMBER, "s", sources=("n_up", "n_down"), formula=numpy.add),
)
point = dict(U=1, bias=1, temperature=1, polarization=0.5, method="sequential")
own = ispi_mpi.compute(**point, E0=[0, 9], gate=[1, 2], exchange_right=0.5)
plain = ispi_mpi.compute(**point, E0=[2, 4, 11, 13], zeeman=-0.5)
assert own["I_ap"].tolist() == plain["I_ap"].tolist()
assert own["seebeck_p"].tolist() == (plain["n_up_p"] + plain["n_down_p"]).tolist()
assert dict(own.to_xarray().sizes) == {"epsilon0": 2, "gate": 2}
assert "gate" in repr(own) and len(ispi_mpi.SpinValve(1, 1, 1, 1, 0, 0, gate=1).further) == 1
"""


def test_an_extension_keeps_the_names_that_it_took():
    run = cli(command=[sys.executable, "-c", EXTENSION])
    assert run.returncode == 0, run.stderr
