"""Tables, plots and messages answer in the keys and units that were typed."""

import logging
import re
import sys

import numpy as np
import pint
import pytest
from astropy import units as astropy
from helpers.support import EXTENDED, POINT, approx, cli, parse_csv, write_config

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.cli import main

DOT = {
    "U": "2 meV", "E0": "-0.3 meV", "bias": "1 mV", "temperature": "500 mK", "gamma_left": "8 µeV",
    "gamma_right": "12 µeV", "polarization": 0.3, "g_factor": 2,
}  # fmt: skip
SWEEP = DOT | {"zeeman": [0, "1 T", "2 T"], "E0": ["-300 µeV", 0]}
MAGNETON = 0.05788381806  # meV/T, from CODATA
PINT = pint.UnitRegistry()


def compute(**keys):
    return ispi_mpi.compute(**DOT | {"method": "sequential"} | keys)


@pytest.fixture(scope="module")
def merged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("typed")
    config = {"model": SWEEP, "method": "sequential", "measure": "dIdV"}
    for index in (0, 1):
        ispi_mpi.run(config, folder / f"{index}.h5", shard=(index, 2))
    ispi_mpi.merge([folder / "0.h5", folder / "1.h5"], folder / "all.h5")
    return str(folder / "all.h5")


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


def test_csv_keeps_its_columns_and_gains_the_swept_ones(merged, capsys):
    where = ["--where", "zeeman=2T", "--where", "bias=1000uV", "--where", "E0=-0.3"]
    (row,) = parse_csv(printed(capsys, "extrapolate", merged, *where, "--csv", "-"))
    assert row["zeeman [meV]"] == approx(4 * MAGNETON)
    assert (row["epsilon0 [meV]"], row["temperature [K]"]) == (0.7, 0.5)
    assert list(row.items())[-4:] == [
        ("flag", ""), ("E0 [meV]", -0.3), ("E0_ueV [µeV]", -300), ("zeeman_T [T]", 2),
    ]  # fmt: skip
    narrow = parse_csv(printed(capsys, "extrapolate", merged, "--columns", "TMR", "--csv", "-"))
    assert {"epsilon0 [meV]", "zeeman [meV]", "E0_ueV [µeV]", "zeeman_T [T]"} < set(narrow[0])
    assert {row["zeeman_T [T]"] for row in parse_csv(printed(capsys, "export", merged))} == {
        0,
        1,
        2,
    }


def test_printed_table(merged, capsys):
    text = printed(capsys, "extrapolate", merged)
    assert all(part in text for part in ("E0 [µeV]", "zeeman [T]", "(500 mK)", "= stationary\n"))
    assert "epsilon0" not in text
    assert "[" not in printed(capsys, "extrapolate", merged, "--natural")


def test_xarray_keeps_its_dimensions_and_selects_as_typed(merged):
    table = ispi_mpi.extrapolate(merged)
    (expected,) = compute(E0=0, zeeman=f"{2 * MAGNETON} meV")["I_ap"]
    data, typed = table.to_xarray(), table.as_typed().to_xarray()
    assert (list(data.sizes), list(typed.sizes)) == (["epsilon0", "zeeman"], ["E0", "zeeman"])
    for found in (data.sel(E0=0, zeeman_T=1), typed.sel(E0=0, zeeman=1)):
        assert float(found["I_ap"]) == approx(expected, rel=1e-7)
    assert data.sel(epsilon0=0.7)["E0_ueV"] == typed.sel(epsilon0=0.7)["E0"] == -300
    assert (data["zeeman"].units, typed["zeeman"].units, typed["E0"].units) == ("meV", "T", "µeV")


def test_every_U_shares_the_typed_levels():
    levels = {"start": -1, "stop": 1, "num": 14}
    model = {"U": [0.3, 70], "E0": levels, "bias": 1, "temperature": 1, "polarization": 0}
    data = ispi_mpi.compute(**model, method="sequential").to_xarray()
    assert dict(data.sizes) == {"U": 2, "E0": 14}


def test_a_computed_grid_of_levels_has_its_zero():
    levels = np.arange(-0.3, 0.31, 0.1)
    assert 0 not in levels
    assert compute(E0=(levels, "meV")).to_xarray().sel(E0=0)["epsilon0"] == 1


def test_plots(merged):
    current, _, slope = ispi_mpi.plot(merged, where={"E0": 0}).axes
    assert current.get_xlabel() == r"$B$  $[\mathrm{T}]$"
    assert current.lines[0].get_xdata().tolist() == [0, 1, 2]
    assert slope.get_ylabel().startswith("$dI/dV$")
    figure = ispi_mpi.plot(merged, where={"zeeman": "2 T"})
    assert r"B = 2\,\mathrm{T}" in figure.texts[0].get_text()
    assert figure.axes[0].lines[0].get_xdata().tolist() == [-300, 0]
    assert "epsilon" in ispi_mpi.plot(merged, x="epsilon0").axes[0].get_xlabel()
    assert "dI/dV" in ispi_mpi.plot(merged, map=["E0", "zeeman_T"]).axes[3].get_ylabel()


def test_merged_g_factors(tmp_path):
    for g in (2, -0.44):
        model = DOT | {"zeeman": ["1 T", "3 T"], "g_factor": g}
        ispi_mpi.run({"model": model, "method": "sequential"}, tmp_path / f"{g}.h5")
    ispi_mpi.merge(list(tmp_path.glob("*.h5")), tmp_path / "all")
    table = ispi_mpi.extrapolate(tmp_path / "all")
    assert table.where(zeeman="3 T")["zeeman"] == approx(np.array([-1.32, 6]) * MAGNETON)
    assert dict(table.as_typed().to_xarray().sizes) == {"zeeman": 2, "g_factor": 2}


def test_times_frequencies_and_angles():
    free = {"U": 0, "method": "modes"}
    trace = compute(**free, modes={"t_m": ["0.1 ns", "stationary"]})
    assert (trace["t_m"][0], trace.where(t_m="100 ps")["t_m_ns"].tolist()) == (100, [0.1])
    spectrum = compute(**free, measure="spectral_function", omega=([-50, 50], "µeV"))
    assert spectrum["omega_ueV"].tolist() == [-50, 50]
    tilted = ispi_mpi.compute(**POINT, angle=["pi/2", "pi"], method="sequential")
    assert tilted.where(angle="90 deg")["angle_rad"] == approx([np.pi / 2])


def test_an_archive_with_an_absent_extension_comes_back_as_typed(tmp_path):
    points = [{"E0": level, "strain": "1 meV"} for level in ("1 meV", "2 meV")]
    config = write_config(tmp_path, model=DOT, points=points, method="toy_with_a_long_name")
    assert cli("run", config, "-o", tmp_path / "a.h5", command=EXTENDED).returncode == 0
    assert "E0 [meV]" in cli("extrapolate", tmp_path / "a.h5").stdout


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("zeeman=2", r"zeeman \[meV\] has .* as in zeeman=2T"),
        ("zeeman=3T", r"zeeman \[T\] has \[0.0, 1.0, 2.0\]"),
        ("bias=1mK", "bare or in meV"),
        ("zeeman_x=1T", "no g_factor"),
    ],
)
def test_a_condition_that_matches_nothing(merged, where, cause, caplog):
    assert main(["extrapolate", merged, "--where", where]) == 2
    assert re.search(cause, caplog.text)


@pytest.mark.parametrize(
    ("column", "cure"), [("A_up", "add --spectrum"), ("seebeck", "add thermoelectric")]
)
def test_a_missing_column_says_what_to_do(merged, column, cure, caplog):
    assert main(["extrapolate", merged, "--columns", column]) == 2
    assert cure in caplog.text


def test_messages(tmp_path, capsys, caplog):
    model = {key: value for key, value in DOT.items() if key != "E0"}
    model |= {"gate": "-0.4 V", "lever_arm": 0.01, "temperature": "50 mK", "zeeman": "1.5 T"}
    point = "U=2 meV gate=-0.4 V bias=1 mV temperature=50 mK zeeman=1.5 T"
    (warning, *_) = ispi_mpi.plan({"model": model}).warnings
    assert point in warning
    config = {"model": model, "method": "modes", "modes": {"time_limit": 1e-9, "tolerance": 1e-12}}
    with caplog.at_level(logging.WARNING):
        assert ispi_mpi.run(config, tmp_path / "a.h5").failed
    assert point in caplog.text
    assert point in printed(capsys, "status", str(tmp_path / "a.h5"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"temperature": ["4 K", "-50 mK"]}, "not -50 mK"),
        ({"temperature_difference": "1.2 K"}, "500 mK with .* 1.2 K puts a lead at -100 mK"),
        ({"method": "nrg", "bias": "30 µV"}, "here bias = 30 µV"),
        ({"bias": {"start": 0, "stop": "1 mV", "step": "2 V"}}, "2 V is longer .* 0 to 1 mV"),
        ({"method": "ispi", "ispi": {"t_K": "3 ns", "K": 2}}, "U = 2 meV, t_K = 3 ns"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        compute(**keys)


def test_a_bare_device_has_bare_messages_after_one_with_units():
    compute()
    with pytest.raises(InputError, match=r"not -1$"):
        ispi_mpi.SpinValve(**POINT | {"temperature": -1})


@pytest.mark.parametrize(
    "of",
    [
        lambda numbers, unit: (numbers, unit),
        PINT.Quantity,
        astropy.Quantity,
        lambda numbers, unit: [PINT.Quantity(n, unit) for n in np.atleast_1d(numbers)],
    ],
)
def test_arrays_with_a_unit(of):
    expected = compute(bias=["100 µV", "300 µV"], zeeman="1.5 T", angle="1 rad")
    table = compute(
        U=of(2, "meV"), bias=of(np.array([100, 300]), "uV"), temperature=of(500, "mK"),
        zeeman=of(1.5, "T"), angle=of(1, "rad"),
    )  # fmt: skip
    assert list(table) == list(expected)
    assert table.where(bias=of(0.3, "mV"))["bias_uV"].tolist() == [300]


def test_units_that_a_config_has_no_name_for():
    model = {key: value for key, value in DOT.items() if key != "E0"} | {"method": "sequential"}
    table = ispi_mpi.compute(**model | {
        "U": 3.204353268e-22 * astropy.J, "temperature": PINT.Quantity(-272.15, "degC"),
        "zeeman": 1e4 * astropy.G, "angle": 0.25 * PINT.turn, "polarization": 30 * PINT.percent,
        "gate": 1e-9 * PINT.MV, "lever_arm": 80 * PINT.meV / PINT.V,
    })  # fmt: skip
    names = "U", "temperature", "zeeman", "angle", "polarization", "E0"
    assert [table[n][0] for n in names] == approx([2, 1, 2 * MAGNETON, 90, 0.3, -0.08])


@pytest.mark.parametrize(
    ("bias", "cause"),
    [
        (1 * PINT.kg, "no key takes the unit"),
        (1 * PINT.mS, "is not a number, bare or in meV"),
        (1 * astropy.K, "bias: '1 K' is not a number"),
        (1 * astropy.GHz, "frequency"),
        ([np.nan, 1] * astropy.mV, "finite"),
        ((["1 mV"], "mV"), "must follow numbers"),
    ],
)
def test_wrong_quantities(bias, cause):
    with pytest.raises(InputError, match=cause):
        compute(bias=bias)


def test_a_valve_refuses_a_quantity():
    with pytest.raises(InputError, match="bare number"):
        ispi_mpi.SpinValve(**POINT, angle=90 * PINT.deg)


def test_the_plain_way_loads_neither_library():
    script = "import ispi_mpi, sys; ispi_mpi.compute(**eval(sys.argv[1])); print(*sys.modules)"
    keys = DOT | {"bias": ([1, 2], "mV"), "method": "sequential"}
    loaded = cli(keys, command=[sys.executable, "-c", script]).stdout.split()
    assert "ispi_mpi.config.python_values" in loaded
    assert not {"pint", "astropy"} & set(loaded)
