"""Tables from Python: quantities, xarray's attributes and masks keep their meaning."""

import io

import astropy.units
import h5py
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.utils.masked import Masked
from helpers.laboratory_files import (
    BY_NAME,
    BY_NUMBER,
    GATE,
    MAP_UNITS,
    MATRIX,
    MODEL,
    PLAIN,
    G,
    account,
    assert_is_the_curve,
    assert_is_the_map,
    loaded,
)
from helpers.support import approx

import ispi_mpi
from ispi_mpi import InputError

PINT = pint.UnitRegistry()
UNITS = {"units": {"gate": "mV", "G": "e²/h"}}
FIXED = {"method": "analytic"} | MODEL | {"U": 0}
GATES = np.array([-4.0, 0.0, 2.0])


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


@pytest.mark.parametrize("dtype", ["int64", "uint8", "Int64", "Float64", "category", "object"])
@pytest.mark.parametrize(
    "indexed",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("gate"),
        lambda frame: frame.set_index("gate", drop=False),
        lambda frame: frame.set_index(["note", "gate"]),
        lambda frame: frame.set_axis([7, 7, 3, 3]),
        lambda frame: frame.set_axis(pd.date_range("2024", periods=4, name="time")),
    ],
)
def test_frames_with_any_type_and_index(dtype, indexed):
    frame = pd.DataFrame({"gate": pd.Series([1, 2, 3, 4], dtype=dtype), "G": G, "note": "a"})
    data = loaded(table=indexed(frame), **UNITS)
    assert data.column("gate").tolist() == [1, 2, 3, 4]
    assert data.readings * 2 * np.pi == approx(G)


def test_numbers_count_columns_unless_they_can_only_be_labels():
    frame = pd.DataFrame({0: GATE, 1: G, 300: G})
    for columns in ({"gate": 1, "G": 2}, {"gate": 0, "G": 1}, {"gate": 0, "G": 300}):
        assert_is_the_curve(loaded(table=frame, columns=columns, **UNITS))


def test_a_frame_as_a_matrix():
    frame = pd.DataFrame(np.add.outer([5, 0, -10], [1, 2, 3]), [0.5, 0, -1], [1, 2, 3])
    assert_is_the_map(loaded(table=frame, **MATRIX, **MAP_UNITS))


MASKED = np.ma.array([*G, -999], mask=[0, 0, 0, 0, 1])
IN_SIEMENS = PINT("e**2 / planck_constant").to("S").magnitude * MASKED


@pytest.mark.parametrize(
    "column",
    [
        (MASKED, "e²/h"),
        PINT.Quantity(IN_SIEMENS, "S"),
        Masked(IN_SIEMENS.data * astropy.units.S, MASKED.mask),
        (pd.Series([*G, pd.NA], dtype="Float64"), "e²/h"),
        xr.DataArray(MASKED, attrs={"units": "e²/h"}),
        xr.DataArray(PINT.Quantity(IN_SIEMENS.filled(np.nan), "S")),
    ],
    ids=range(6),
)
def test_what_is_masked_is_left_out(column):
    data = loaded(table={"gate (mV)": [*GATE, 7], "G": column})
    assert_is_the_curve(data)
    assert "left out 1 point (point 5)" in account(data)


def test_arrays_of_xarray_in_a_dictionary_keep_their_dimensions():
    table = {
        "gate": xr.DataArray([1e-3, 2e-3, 3e-3], dims="x", attrs={"units": "V"}),
        "bias": xr.DataArray([0.5, 0, -1], dims="y", attrs={"units": "mV"}),
        "G": xr.DataArray(np.add.outer([1, 2, 3], [5, 0, -10]), dims=("x", "y")),
    }
    assert_is_the_map(loaded(table=table, units={"G": "e²/h"}))


def test_a_quantity_is_neither_overruled_nor_stripped():
    with pytest.raises(InputError, match="gate is a quantity in V"):
        loaded(table={"gate": GATE * PINT.V, "G": G}, **UNITS)
    with pytest.raises(InputError, match="a list of quantities"):
        loaded(table={"gate": [gate * PINT.V for gate in GATE], "G": G}, **UNITS)


def function(*arguments, **units):
    fixed = {key: value for key, value in FIXED.items() if key not in arguments}
    return ispi_mpi.model_function("G", arguments, {"G": "e²/h"} | units, **fixed)


@pytest.mark.parametrize(
    ("gates", "temperature"),
    [
        (GATES / 1000 * PINT.V, 1 * PINT.K),
        (GATES * 1000 * astropy.units.uV, 1 * astropy.units.K),
        (xr.DataArray(GATES / 1000, attrs={"units": "V"}), xr.DataArray(1, attrs={"units": "K"})),
        ((GATES / 1000, "V"), (1, "K")),
        (pd.Series(GATES.astype(int), index=[5, 3, 1]), np.int64(1000)),
    ],
)
def test_the_model_function_converts_its_arguments(gates, temperature):
    expected = ispi_mpi.compute(gate=(GATES, "mV"), **FIXED).as_typed()
    expected = expected["G_p"][np.argsort(expected["gate"])]
    found = function("gate", "temperature", gate="mV", temperature="mK")(gates, temperature)
    assert found == approx(expected, rel=1e-6)


def test_the_model_function_with_factors_masks_and_dimensions():
    plain = function("gate", "bias", gate="mV", bias="mV")
    expected = plain(GATES[:, None], GATES)
    scaled = function("gate", "bias", gate="10 µV", bias="-2 mV", G="0.5 e²/h")
    assert scaled(100 * GATES, -1) == approx(2 * expected[:, 2], rel=1e-4)
    assert scaled(GATES * PINT.mV, -1) == approx(2 * expected[:, 2], rel=1e-4)
    labelled = plain(xr.DataArray(GATES, dims="x"), xr.DataArray(GATES, dims="y"))
    assert labelled == approx(expected)
    found = plain(np.ma.array([*GATES, np.nan], mask=[0, 0, 0, 1]), 2)
    assert found.mask.tolist() == [False, False, False, True]
    assert found.compressed() == approx(expected[:, 2], rel=1e-4)
    with pytest.raises(InputError, match="no unit of gate"):
        plain(GATES * PINT.K, 2)


def test_the_model_function_in_arbitrary_units():
    found = function("gate", "scale", gate="mV", G="a.u.")(GATES, 3)
    assert found == approx(3 * function("gate", gate="mV")(GATES))


def test_compute_reads_xarray_and_refuses_a_mask():
    volts = xr.DataArray(GATES / 1000, attrs={"units": "V"})
    found, expected = (ispi_mpi.compute(gate=own, **FIXED) for own in (volts, (GATES, "mV")))
    assert found["G_p"].tolist() == expected["G_p"].tolist()
    with pytest.raises(InputError, match="must follow numbers"):
        ispi_mpi.compute(gate=PINT.Quantity(MASKED, "mV"), **FIXED)


def test_the_model_function_takes_text_and_bare_quantities():
    valve = function(
        "gate", "alignment", "polarization", "temperature", gate="mV", polarization="%"
    )
    expected = [valve(GATES, alignment, 50, "1 K")[1] for alignment in ("p", "ap")]
    assert expected[1] < 0.9 * expected[0]
    found = valve(0, ["p", "ap"], PINT.Quantity(0.5), 1 * PINT.K)
    assert found == approx(expected, rel=1e-4)


def test_open_datasets_of_h5py_in_a_dictionary():
    with h5py.File(io.BytesIO(), "w") as file:
        file["gate"], file["G"] = GATE, G
        file["gate"].attrs["units"] = "mV"
        assert_is_the_curve(loaded(table=dict(file), units={"G": "e²/h"}))
