"""Configs, tables and plots in meV, K, mV and nA."""

import sys

import numpy as np
import pytest
from helpers.support import POINT, approx, cli, parse_csv, reference, write_config

import ispi_mpi
from ispi_mpi import InputError

# With Γ = 0.1 meV this is the usual point. The constants here are CODATA's, typed in.
DEVICE = {
    "U": "0.1 meV", "epsilon0": "100 µeV", "bias": "0.1 mV", "temperature": "232.0903624 mK",
    "gamma_left": "100ueV", "gamma_right": "1e-4 eV", "polarization": 0.5,
}  # fmt: skip
NANOAMPERE = 24.341348  # e × 0.1 meV/ħ
PICOSECOND = 6.5821196  # ħ/0.1 meV
CURRENT = reference("converged")[1]["I_p"]


def test_every_result_in_laboratory_and_natural_units():
    keys = {"method": "modes", "measure": ["dIdV", "noise", "energy_current", "thermoelectric"]}
    keys["measure"] += ["spectral_function"]
    bare = ispi_mpi.compute(**POINT, **keys, omega=0.5)
    table, natural = (
        ispi_mpi.compute(**DEVICE, **keys, omega="50 μeV", natural=natural)
        for natural in (False, True)
    )
    assert table["I_p"] == approx([CURRENT * NANOAMPERE], rel=1e-4)
    expected = {
        "temperature": ("K", 1.16045181), "bias": ("mV", 0.1), "omega": ("meV", 0.1),
        "I_ap_err": ("nA", NANOAMPERE), "dIdV_p": ("e²/h", 2 * np.pi), "A_up_p": ("1/meV", 10),
        "noise_p": ("A²/Hz", NANOAMPERE * 1.602177e-28), "heat_left_p": ("pW", NANOAMPERE / 10),
        "thermopower_p": ("µV/K", 86.17333), "thermal_conductance_p": ("pW/K", 2.097576),
    }  # fmt: skip
    for name, (unit, factor) in expected.items():
        assert table.units[name] == unit
        assert table[name] == approx(factor * bare[name], rel=1e-3), name
        assert natural[name] == approx(bare[name], rel=1e-3), name


def test_tesla_and_picoseconds():
    times = {"t_m": f"{PICOSECOND} ps"}
    table = ispi_mpi.compute(**DEVICE, zeeman="1.5 T", g_factor=2, method="modes", modes=times)
    bare = ispi_mpi.compute(**POINT, zeeman=1.7365145, method="modes", modes={"t_m": 1})
    assert (table["zeeman"][0], table["t_m"][0]) == approx((0.17365145, PICOSECOND))
    assert table["n_up_p"] == approx(bare["n_up_p"], abs=1e-6)


def test_the_same_device_in_other_units_is_the_same_unit(tmp_path):
    other = {"U": "100μeV", "bias": "100 ueV", "temperature": "0.2320903624 K", "zeeman": 0}
    runs = (ispi_mpi.run({"model": model}, tmp_path / "a.h5") for model in (DEVICE, DEVICE | other))
    assert [outcome.computed for outcome in runs] == [56, 0]
    axes = ispi_mpi.plot(tmp_path / "a.h5", where={"temperature": 0.23209}).axes[0]
    assert "meV" in axes.get_ylabel()
    assert "Gamma" not in axes.get_xlabel()


def test_bare_and_dimensioned_archives_never_mix(tmp_path):
    bare, device = ({"model": model, "method": "sequential"} for model in (POINT, DEVICE))
    paths = [tmp_path / "bare.h5", tmp_path / "device.h5"]
    for config, path in zip((bare, device), paths):
        ispi_mpi.run(config, path)
    for attempt in (
        lambda: ispi_mpi.merge(paths, tmp_path / "c.h5"),
        lambda: ispi_mpi.run(bare, paths[1]),
    ):
        with pytest.raises(InputError, match="two archives"):
            attempt()
    ispi_mpi.merge(paths[1:], tmp_path / "d.h5")
    assert ispi_mpi.extrapolate(tmp_path / "d.h5").units["I_p"] == "nA"


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"model": DEVICE | {"U": 2}}, "U: 2 has no unit"),
        ({"model": DEVICE, "points": [{"U": 0}, {"U": 3}]}, "U: 3 has no unit"),
        ({"model": DEVICE, "ispi": {"t_m": 3}}, "t_m: 3 has no unit"),
        ({"model": POINT, "ispi": {"t_m": "3 ps"}}, "has no unit, but 3 ps"),
        ({"model": DEVICE | {"bias": {"start": "1 mV", "stop": 2, "num": 3}}}, "has no unit"),
        ({"model": DEVICE | {"U": "2 ps"}}, "not a number, bare or in meV"),
        ({"model": DEVICE | {"U": "2 MeV"}}, "milli or mega"),
        ({"model": DEVICE | {"bias": "2 mK"}}, "mV"),
        ({"model": DEVICE | {"polarization": "0.5 meV"}}, "not a number"),
        ({"model": DEVICE | {"zeeman": "1 T"}}, "needs g_factor"),
        ({"points": [{k: v for k, v in DEVICE.items() if k != "gamma_left"}]}, "needs gamma_left"),
    ],
)
def test_mistakes_name_their_line(sections, cause, tmp_path):
    with pytest.raises(InputError, match=rf"config.yaml, line \d+: .*{cause}"):
        ispi_mpi.load_config(write_config(tmp_path, **sections))


def test_text_csv_and_plots_state_their_units(tmp_path):
    archive, model = tmp_path / "a.h5", DEVICE | {"bias": ["0.1 mV", "0.2 mV"]}
    ispi_mpi.run({"model": model, "method": "modes"}, archive)
    text = cli("extrapolate", archive).stdout
    assert "temperature = 0.23209 K" in text
    assert "I_p [nA]" in text
    row = parse_csv(cli("extrapolate", archive, "--csv", "-", "--where", "bias=0.1").stdout)[0]
    assert row["I_p [nA]"] == approx(CURRENT * NANOAMPERE, rel=1e-4)
    assert parse_csv(cli("export", archive, "--natural").stdout)[0]["U"] == 1
    axes = ispi_mpi.plot(archive).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        r"$V$  $[\mathrm{mV}]$",
        r"$I$  $[\mathrm{nA}]$",
    )
    assert r"\Gamma" in ispi_mpi.plot(archive, natural=True).axes[0].get_xlabel()


def test_a_config_without_units_loads_no_constants(tmp_path):
    script = "import ispi_mpi, sys; ispi_mpi.load_config(sys.argv[1]); print(*sys.modules)"
    config = write_config(tmp_path, model={"angle": "90 deg", "polarization": "50%"})
    loaded = cli(config, command=[sys.executable, "-c", script]).stdout.split()
    assert "ispi_mpi.config.physical" in loaded
    assert "scipy.constants" not in loaded
