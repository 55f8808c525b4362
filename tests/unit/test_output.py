"""Nothing is left out of a table or a picture without a word, whatever the encoding."""

import pytest
from helpers.support import POINT, cli

import ispi_mpi
from ispi_mpi.cli import main

DEVICE = {
    "U": 0, "E0": ["-1 meV", "1 meV"], "bias": [0, "1 mV"], "temperature": "1 K", "g_factor": 2,
    "gamma_left": "0.1 meV", "gamma_right": "0.1 meV", "polarization": 0.3,
    "zeeman": [0, "2 T", "4 T"],
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    ispi_mpi.run({"model": DEVICE, "method": "analytic"}, folder / "device.h5")
    bare = POINT | {"U": [1, 2], "bias": [-1, 0, 1]}
    ispi_mpi.run({"model": bare, "method": "sequential"}, folder / "bare.h5")
    return folder


def test_values_in_the_wrong_unit_are_an_error(folder, capsys):
    assert main(["extrapolate", str(folder / "device.h5"), "--where", "zeeman=0,2,4"]) == 2
    assert (
        "no point matches zeeman = 2.0, 4.0: zeeman [meV] has [0.0, 0.2315"
        in capsys.readouterr().err
    )


def test_every_value_without_a_row_is_named(folder, capsys):
    where = ["--where", "U=1,7", "--where", "method=sequential,ispi", "--where", "U=2"]
    assert main(["extrapolate", str(folder / "bare.h5"), "--csv", "-", *where]) == 0
    output = capsys.readouterr()
    assert "no point matches U = 7.0 and method = ispi" in output.err
    assert len(output.out.splitlines()) == 1 + 6


def test_log_colour_scale_shows_what_it_cannot_colour(folder, caplog):
    figure = ispi_mpi.plot(folder / "bare.h5", map=["bias", "U"], y="I_p", colour_scale="log")
    assert "4 of 6 values of I_p are zero or negative" in caplog.text
    assert figure.axes[0].collections[1].get_array().count() == 4
    assert "grey" in figure.axes[1].get_ylabel()


@pytest.mark.quick(0)
@pytest.mark.parametrize("options", [(), ("--natural",), ("--csv", "-")])
def test_standard_output_in_ascii(folder, options):
    run = cli(
        "extrapolate", folder / "device.h5", *options, environment={"PYTHONIOENCODING": "ascii"}
    )
    assert run.returncode == 0, run.stderr
    assert "G_p [e^2/h]" in run.stdout or options == ("--natural",)


def test_csv_for_a_spreadsheet_only_adds_the_mark(folder, capsys):
    plain, marked = folder / "plain.csv", folder / "marked.csv"
    assert main(["extrapolate", str(folder / "device.h5"), "--csv", str(plain)]) == 0
    assert "--excel" in capsys.readouterr().err
    assert main(["extrapolate", str(folder / "device.h5"), "--csv", str(marked), "--excel"]) == 0
    assert plain.read_bytes().startswith(b"method,")
    assert "G_p [e²/h]" in plain.read_text("utf-8")
    assert marked.read_bytes() == b"\xef\xbb\xbf" + plain.read_bytes()
