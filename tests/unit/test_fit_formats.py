"""Spreadsheets, HDF5, netCDF and Igor's waves, as other programs and libraries write them."""

import io
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
from helpers.laboratory_files import (
    BY_NAME,
    BY_NUMBER,
    GATE,
    MAP_UNITS,
    MATRIX,
    MODEL,
    PLAIN,
    TABS,
    G,
    account,
    assert_is_the_curve,
    assert_is_the_map,
    from_file,
    loaded,
)
from helpers.support import approx
from igorwriter import IgorWave
from scipy.io import netcdf_file

import ispi_mpi
from ispi_mpi import InputError

UNITS = {"units": BY_NUMBER["units"]}
# Down the bias 0.5, 0, -0.5, and across the gate 1, 2, 3.
MAP = np.add.outer([5.0, 0, -5], [1, 2, 3])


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


def sheet_with(rows, *merged):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(raw)
    return raw.getvalue()


def test_a_merged_cell_holds_for_its_rows_and_a_blank_one_does_not(tmp_path):
    rows = [["Sample (V)"], ["bias\n(mV)", "gate (mV)", "G (e²/h)"]]
    rows += [
        [v if gate == 1 else None, gate, 10 * v + gate] for v in (2, 4, 6) for gate in (1, 2, 3)
    ]
    data = from_file(tmp_path, sheet_with(rows[:-3], "A1:C1", "A3:A5", "A6:A8"))
    assert_is_the_map(data)
    assert "left out 6 points (lines 4-5, 7-8, 10-11)" in account(
        from_file(tmp_path, sheet_with(rows))
    )


def test_a_sheet_with_settings_a_row_of_units_and_short_columns(tmp_path):
    rows = [["Back gate (V)", 2.5], [], ["wide", "Gate", "Leads", "G"], ["V", "mV", None, "e²/h"]]
    rows += [[1, gate, "ap", value] for gate, value in zip(GATE, G)] + [[2]] * 20
    data = from_file(tmp_path, sheet_with(rows), columns={"gate": 2, "alignment": 3, "G": 4})
    assert_is_the_curve(data)
    assert set(data.alignments) == {"ap"}


def test_matlab_with_its_user_block_and_its_column_vectors(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["Gate"], file["G"] = np.reshape(GATE, (4, 1)), np.reshape(G, (1, 4))
        file["both"] = [GATE, G]
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_curve(loaded(file=tmp_path / "a.mat", **BY_NAME, **UNITS))
    columns = {"gate": "both[0]", "G": "both[1]"}
    assert_is_the_curve(loaded(file=tmp_path / "a.mat", columns=columns, **UNITS))


def test_links_and_virtual_datasets(tmp_path):
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        file["signal"] = G
    layout = h5py.VirtualLayout((4,), float)
    layout[:] = h5py.VirtualSource("raw.h5", "signal", (4,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/dac"] = GATE
        file.create_virtual_dataset("run/G", layout)
        file["Gate"], file["latest"] = h5py.SoftLink("/run/dac"), h5py.SoftLink("/run")
        file["run/up"], file["broken"] = h5py.SoftLink("/"), h5py.SoftLink("/nowhere")
    assert_is_the_curve(loaded(file=tmp_path / "a.h5", **BY_NAME, **UNITS))
    (tmp_path / "raw.h5").unlink()
    with pytest.raises(InputError, match=r"raw\.h5, which is missing"):
        loaded(file=tmp_path / "a.h5", **BY_NAME, **UNITS)


def test_labber_with_its_channels_in_one_array(tmp_path):
    text, names = h5py.string_dtype(), ["gate", "bias", "G"]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["Data/Data"] = np.stack(np.broadcast_arrays([1, 2, 3], [[0.5], [0], [-0.5]], MAP), 1)
        file["Data/Channel names"] = np.array(
            [(n, "") for n in names], [("name", text), ("info", text)]
        )
        units = list(zip(names[::-1], ["e2/h", "mV", "mV"]))
        file["Channels"] = np.array(units, [("name", text), ("unitPhys", text)])
    assert_is_the_map(loaded(file=tmp_path / "a.hdf5"))


@pytest.mark.parametrize("name", ["V", "run/V"])
def test_the_name_of_a_variable_is_no_unit(name, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file[name], file["G"] = GATE, G
        file[name].attrs["long_name"], file["G"].attrs["units"] = "V", ["e²/h"]
    with pytest.raises(InputError, match="no known unit for gate"):
        loaded(file=tmp_path / "a.h5", columns={"gate": "V", "G": "G"})


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(
    ("kind", "stored", "attributes"),
    [
        ("f8", G, {}),
        ("f8", [*G, -9999], {"valid_range": [-1.0, 10.0]}),
        ("f8", [*G, 7], {"valid_max": 5.0}),
        ("i2", [125, 500, -1, 2], {"scale_factor": 1e-3}),
        ("i2", [12600, 50100 - 2**16, 0, 300, -1],
         {"scale_factor": 1e-5, "add_offset": -1e-3, "_Unsigned": "true",
          "missing_value": np.int16(-1)}),
    ],
)  # fmt: skip
def test_the_conventions_of_netcdf(form, kind, stored, attributes, tmp_path):
    """The fifth value is missing, or was never written."""
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("Gate", 5)
        gate, signal = (
            file.createVariable("Gate", "f8", "Gate"),
            file.createVariable("G", kind, "Gate"),
        )
        gate[:], signal[: len(stored)] = [*GATE, 7], stored
        gate.units = "mV"
        signal.setncatts(attributes | {"units": "e²/h"})
    assert_is_the_curve(loaded(file=tmp_path / "a.nc", **BY_NAME))
    counted = {"G": 1, "gate": 2} if form == "NETCDF4" else {"gate": 1, "G": 2}
    assert_is_the_curve(loaded(file=tmp_path / "a.nc", columns=counted))


def test_a_netcdf_file_that_was_cut_off_gives_no_zeros(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("x", 4)
        for name, values in (("Gate", GATE), ("G", G)):
            file.createVariable(name, "f8", "x")[:] = values
    with pytest.raises(InputError, match="is damaged"):
        from_file(tmp_path, (tmp_path / "a.nc").read_bytes()[:-10], **BY_NAME, **UNITS)


def test_our_own_table_as_netcdf(tmp_path):
    table = ispi_mpi.compute(gate=(GATE, "mV"), method="sequential", **MODEL)
    table.to_xarray().to_netcdf(tmp_path / "a.nc")
    data = loaded(file=tmp_path / "a.nc", columns={"gate": "gate", "G": "G_p"})
    assert data.readings * 2 * np.pi == approx(table["G_p"][np.argsort(table["gate"])])


@pytest.mark.parametrize("save", [IgorWave.save, IgorWave.save_itx])
def test_the_scales_of_a_wave_are_its_axes(save, tmp_path):
    curve, image, path = IgorWave(np.array(G), "peak"), IgorWave(MAP, "image"), str(tmp_path / "a")
    curve.set_dimscale("x", -2, 0.5, "mV")
    curve.set_datascale("e2/h")
    save(curve, path)
    for columns in ({"gate": "x", "G": "peak"}, {"gate": "x", "G": "y"}, {"gate": 1, "G": 2}):
        data = loaded(file=path, columns=columns)
        assert data.column("gate").tolist() == [-2, -1.5, -1, -0.5]
        assert data.readings * 2 * np.pi == approx(G)
    image.set_dimscale("x", 500, -500, "microvolt")
    image.set_dimscale("y", 1, 1, "mV")
    save(image, path)
    assert_is_the_map(
        loaded(file=path, columns={"bias": "x", "gate": "y", "G": "z"}, units={"G": "e2/h"})
    )
    assert_is_the_map(loaded(file=path, **MATRIX, units={"G": "e2/h"}))


def test_several_waves_in_one_text(tmp_path):
    rows = "".join(f"\t{row}\r" for row in TABS.splitlines())
    content = (
        f"IGOR\rWAVES/D\tGate\t'G raw'\rBEGIN\r{rows}\t7\t\rEND\r"
        'X SetScale/P x 0,1,"", Gate; SetScale y 0,0,"mV", Gate\r'
        "X SetScale/I x 1,5,\"V\", 'G raw'; SetScale d 0,0,\"e2/h\", 'G raw'\r"
        'WAVES/T note\rBEGIN\r\t"warm"\rEND\r'
    )
    assert_is_the_curve(from_file(tmp_path, content, columns={"gate": "Gate", "G": "G raw"}))
    data = from_file(tmp_path, content, columns={"gate": 4, "G": 2})
    assert data.column("gate").tolist() == [1000, 2000, 3000, 4000]
    with pytest.raises(InputError, match="is damaged"):
        from_file(tmp_path, b"\5\0 and no more", **BY_NUMBER)
