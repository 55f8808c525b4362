"""Data as laboratories save it: every form gives the same numbers, or a message with its place."""

import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.io import netcdf_file

from ispi_mpi import InputError
from ispi_mpi.fitting.problem import load_problem

MODEL = {
    "U": "2 meV", "gamma_left": "0.1 meV", "gamma_right": "0.1 meV", "polarization": 0,
    "temperature": "1 K", "lever_arm": 0.1, "bias": 0,
}  # fmt: skip
GATE, G = [-1.5, 0.25, 2.0, 1234.5], [0.125, 0.5, -0.001, 2e-3]
PLAIN = "Gate (mV),G (e²/h)\n-1.5,0.125\n0.25,0.5\n2,-0.001\n1234.5,2e-3\n"
ROWS = PLAIN.partition("\n")[2]
TABS = ROWS.replace(",", "\t")
BY_NAME = {"columns": {"gate": "Gate", "G": "G"}}
BY_NUMBER = {"columns": {"gate": 1, "G": 2}, "units": {"gate": "mV", "G": "e2/h"}}
MATRIX = {"matrix": {"values": "G", "down": "bias", "across": "gate"}}
MAP_UNITS = {"units": {"gate": "mV", "bias": "mV", "G": "e^2/h"}}


def loaded(**keys):
    return load_problem({"model": MODEL, "data": [keys]}).sets[0]


def from_file(folder, content, **keys):
    path = folder / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return loaded(file=path, **keys)


def assert_is_the_curve(data):
    assert data.column("gate") == pytest.approx(GATE)
    assert data.readings * 2 * np.pi == pytest.approx(G)


def assert_is_the_map(data):
    """Its value is 10 × bias + gate."""
    assert sorted(set(data.column("gate"))) == [1, 2, 3]
    assert len(data) == 3 * len(set(data.column("bias"))) >= 6
    assert data.readings * 2 * np.pi == pytest.approx(
        10 * data.column("bias") + data.column("gate")
    )


FORMS = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "bars": PLAIN.replace(",", " | "),
    "quoted decimal commas": "".join(
        '"{}","{}"\n'.format(*line.replace(".", "_").split(",")).replace("_", ",")
        for line in PLAIN.splitlines()
    ),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "Windows": PLAIN.encode("cp1252"),
    "old Macintosh": PLAIN.replace("\n", "\r"),
    "titles, blanks and a footer": f"Cooldown 3, 2024\nT,0.3,K\n\n{PLAIN}\n,\nEnd of file\n",
    "gaps": PLAIN + "7,NaN\n8,\n#N/A,1\n9,inf\n",
    "descending": "Gate/mV,G [e^2/h]\n" + "\n".join(ROWS.splitlines()[::-1]),
    "separator at the end": PLAIN.replace("\n", ",\n"),
    "joined": PLAIN.replace("2,-0.001", "Gate (mV),G (e²/h)\n2,-0.001"),
    "typeset minus, Fortran": PLAIN.replace("-1.5", "−1.5").replace("2e-3", "2D-03"),
    "a row of units": f"Gate,G\nmV,e²/h\n{ROWS}",
    "a time column": "".join(f"12:00:0{i},{line}\n" for i, line in enumerate(PLAIN.splitlines())),
    "QCoDeS": '# Gate\tG\n# "Plunger (mV)"\t"Lock-in (e²/h)"\n# 2\t2\n'
    + TABS.replace("5\n2", "5\n\n2"),
    "qtlab": "# Filename: a\n\n# Column 1:\n#\tname: Gate (mV)\n#\tsize: 4\n"
    f"# Column 2:\n#\tname: G (e2/h)\n\n{TABS}",
    "Nanonis": "Experiment\tbias spectroscopy\t\n" + "X (m)\t7E-9\t\n" * 20
    + f"\n[DATA]\nGate (mV)\tG (e²/h)\n{TABS}",
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(form, tmp_path):
    assert_is_the_curve(from_file(tmp_path, FORMS[form], **BY_NAME))


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (PLAIN.replace("0.5", "0.5x"), BY_NAME, "line 3: '0.5x' is not a number"),
        (PLAIN.replace("-1.5", "oops"), BY_NAME, "line 2: this is neither"),
        (PLAIN.replace("2,-0.001", "2"), BY_NAME, "line 4: it has 1 cells"),
        (PLAIN.replace(",", ";").replace("0.25", "0,25"), BY_NAME, "line 3: 0,25 is unclear"),
        ("1;1,250\n2;2,500\n3;1,750\n", BY_NUMBER, "line 1: 1,250 may be a fraction"),
        ("1,5,2,5\n2,5,3,5\n3,5,1,5\n", BY_NUMBER, "line 1: its commas may be"),
        (ROWS, BY_NAME, "no headings"),
        (PLAIN, {"columns": {"gate": "Vg", "G": 2}}, "no column 'Vg'; its headings are 'Gate"),
        (PLAIN, {"columns": {"gate": 1, "G": 3}}, "columns 1 to 2, and no 3"),
        (PLAIN, {"columns": {"gate": 1, "G": "Gate"}}, "the same column"),
        ("Gate,G,G\n1.5,1,2\n2,1,2\n3,1,2\n", BY_NAME, "heads the columns 2 and 3"),
        (PLAIN.replace("e²/h", "a.u."), BY_NAME, "no known unit for G"),
        (PLAIN, BY_NAME | {"units": {"G": "nA"}}, "no unit of G"),
        (PLAIN, BY_NAME | {"range": {"gate": ["2 V", "3 V"]}}, "runs from -1.5 to 1234.5 mV"),
        ("gate_mV,G (S),G_err\n1.5,1,1\n2,1,0\n3,1,1\n",
         {"columns": {"gate": 1, "G": 2, "G_err": 3}}, "line 3: G_err must be positive"),
        ("", BY_NUMBER, "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", BY_NUMBER, "is no text"),
        (b"PK\x03\x04 and no more", BY_NUMBER, "is damaged"),
        (b"\x89HDF\r\n\x1a\n and no more", BY_NUMBER, "is damaged"),
        ("5 1 7 2\n1 11 12 13\n2 21 22 23\n", MATRIX | MAP_UNITS, "line 1: a matrix starts with"),
        ("1;NaN;0\n2;NaN;0\n3;NaN;0\n", BY_NUMBER, "the column of G in .* has no numbers"),
        *(
            (f"V;{top};3;4\n1;5;6;7;8\n2;6;7;8;9\n", MATRIX | MAP_UNITS, "line 1: column . has no")
            for top in (";2", "NaN;2", "about 1;2", "\uff11;2", "1;?")
        ),
        ("V;;2;3;4\nV;G;G;G;G\n1;5;6;7;8\n2;6;7;8;9\n", MATRIX | MAP_UNITS, "column 2 has no"),
    ],
)  # fmt: skip
def test_what_is_unclear_is_refused_with_its_place(content, keys, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as error:
        from_file(tmp_path, content, **keys)
    assert "data.txt" in str(error.value) or "line" not in cause


def test_a_stated_decimal_mark_settles_it(tmp_path):
    data = from_file(tmp_path, "1;1,250\n2;2,500\n3;1,750\n", decimal="comma", **BY_NUMBER)
    assert data.readings * 2 * np.pi == pytest.approx([1.25, 2.5, 1.75])


def test_a_file_above_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**36)
    with pytest.raises(InputError, match="has 64 GB, and the limit is 64 MB"):
        loaded(file=tmp_path / "huge.csv", **BY_NUMBER)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        for name in ("Gate", "G"):
            file.create_dataset(name, (10**10,), float, chunks=True)
    with pytest.raises(InputError, match="10,000,000,000 values"):
        loaded(file=tmp_path / "huge.h5", **BY_NAME)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text('0123456789.,;\t \n"#-eGate(mV)', max_size=60), st.sampled_from([BY_NUMBER, MATRIX]))
def test_any_text_is_read_or_refused(tmp_path_factory, text, keys):
    try:
        data = from_file(tmp_path_factory.getbasetemp(), text + "\n" + text, **keys)
    except InputError:
        return
    assert np.isfinite(data.readings).all()


@pytest.mark.parametrize(
    "content",
    [
        "\t1\t2\t3\n0.5\t6\t7\t8\n-1\t-9\t-8\t-7\n",
        "3 2 1\n0.5 8 7 6\n-1 -7 -8 -9\n",
        "Map 7\n0;1;2;3\n0,5;6;7;8\n-1;-9;-8;-7\n",
        "NA\tStep (mV)->\t1\t2\t3\nt (s)\tV (mV)\tG\tG\tG\n"
        "0.1\t0.5\t6\t7\t8\n0.2\t-1\t-9\t-8\t-7\n",
        "time;V;1;2;3\n0.1;0.5;6;7;8\n0.2;-1;-9;-8;-7\n",
    ],
)
def test_matrices(content, tmp_path):
    assert_is_the_map(from_file(tmp_path, content, **MATRIX, **MAP_UNITS))


@pytest.mark.parametrize(
    ("key", "unit", "stored"),
    [
        ("G", "2e²/h", 1 / np.pi),
        ("G", "G0", 1 / np.pi),
        ("dIdV", "µS", 1e-6 * constants.hbar / constants.e**2),
        ("dIdV", "nA/mV", 1e-6 * constants.hbar / constants.e**2),
        ("I", "pA", 1e-12 * constants.hbar / (1e-3 * constants.e**2)),
    ],
)
def test_units_of_data(key, unit, stored):
    data = loaded(table={"gate (V)": [1, 2, 3], f"{key} [{unit}]": [1, 1, 1]})
    assert data.readings == pytest.approx(stored, rel=1e-9)
    assert data.column("gate").tolist() == [1000, 2000, 3000]


def test_the_config_overrules_a_heading_aloud(tmp_path, caplog):
    content = PLAIN.replace("mV", "V")
    assert_is_the_curve(from_file(tmp_path, content, units={"gate": "mV"}, **BY_NAME))
    assert "gate is read in mV" in caplog.text


def test_spreadsheets(tmp_path):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in (["Sample A"], [], ["Gate (mV)", "G (e²/h)", "note"], *zip(GATE, G), [7]):
        book.active.append(row)
    book.save(raw)
    assert_is_the_curve(from_file(tmp_path, raw.getvalue(), **BY_NAME))
    book.create_sheet("notes", 0).append(["warm"])
    book.save(raw := io.BytesIO())
    assert_is_the_curve(from_file(tmp_path, raw.getvalue(), **BY_NAME))
    book["notes"].append([4.2])
    book.save(raw := io.BytesIO())
    with pytest.raises(InputError, match="has the sheets notes, Sheet"):
        from_file(tmp_path, raw.getvalue(), **BY_NAME)
    assert_is_the_curve(from_file(tmp_path, raw.getvalue(), sheet="Sheet", **BY_NAME))
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as other:
        other.writestr("a.csv", PLAIN)
    with pytest.raises(InputError, match=r"is no \.xlsx"):
        from_file(tmp_path, raw.getvalue(), **BY_NAME)


def test_hdf5_by_dimensions_or_by_shape(tmp_path):
    path, columns = tmp_path / "map.h5", {"gate": "Vg", "bias": "run/V", "G": "signal"}
    with h5py.File(path, "w") as file:
        file["run/Vg"], file["run/V"] = [1, 2, 3], [0.5, 0, -1]
        file["run/signal"] = np.add.outer([5, 0, -10], [1, 2, 3])
    with pytest.raises(InputError, match="in two ways"):
        loaded(file=path, columns=columns, **MAP_UNITS)
    assert_is_the_map(loaded(file=path, columns=columns, **MATRIX, **MAP_UNITS))
    with h5py.File(path, "a") as file:
        for axis, name in enumerate(("V", "Vg")):
            file["run"][name].make_scale()
            file["run"][name].attrs["units"] = "mV"
            file["run/signal"].dims[axis].attach_scale(file["run"][name])
    assert_is_the_map(loaded(file=path, columns=columns, units={"G": "e2/h"}))


def test_classic_netcdf_with_packed_and_missing_numbers(tmp_path):
    with netcdf_file(tmp_path / "curve.nc", "w") as file:
        file.createDimension("x", 5)
        gate, signal = (
            file.createVariable("Gate", "d", ("x",)),
            file.createVariable("G", "i", ("x",)),
        )
        gate[:], gate.units = [*GATE, 7], "mV"
        signal[:], signal.units = [125, 500, -1, 2, -999], "e2/h"
        signal.scale_factor, signal._FillValue = np.float64(1e-3), -999
    assert_is_the_curve(loaded(file=tmp_path / "curve.nc", **BY_NAME))


def test_python_objects():
    frame = pd.read_csv(io.StringIO(PLAIN))
    assert_is_the_curve(loaded(table=frame, **BY_NAME))
    assert_is_the_curve(loaded(table=frame.set_index("Gate (mV)")["G (e²/h)"], **BY_NAME))
    assert_is_the_curve(loaded(table=frame.to_numpy(), **BY_NUMBER))
    volts = np.array(GATE) / 1000 * pint.UnitRegistry().V
    assert_is_the_curve(loaded(table={"gate": volts, "G": (G, "e²/h")}))
    axes = {
        "gate": ("gate", [1, 2, 3], {"units": "mV"}),
        "bias": ("bias", [0.5, -1], {"units": "mV"}),
    }
    values = np.add.outer([1, 2, 3], [5, -10])
    array = xr.DataArray(values, axes, ("gate", "bias"), "G", {"units": "e²/h"})
    assert_is_the_map(loaded(table=array))
    assert_is_the_map(loaded(table=array.T.to_dataset()))
    with pytest.raises(InputError, match="do not go together"):
        loaded(table={"gate": GATE, "G": G[:3]})
