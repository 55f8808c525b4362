"""A sweep in one call, and tables that show and convert."""

import numpy as np
import pytest
from helpers.support import POINT

import ispi_mpi
from ispi_mpi import InputError, SpinValve, Table

FREE = POINT | {"U": 0, "method": "analytic"}


def test_a_sweep_has_its_axes_and_units():
    table = ispi_mpi.compute(**FREE | {"bias": np.arange(3.0), "polarization": (0.2, 0.5)})
    frame, data = table.to_pandas(), table.to_xarray()
    (expected,) = table.where(bias=2, polarization=0.2)["I_ap"]
    assert frame.loc[(2, 0.2), "I_ap"] == data["I_ap"].sel(bias=2, polarization=0.2) == expected
    assert dict(data.sizes) == {"bias": 3, "polarization": 2}
    assert frame.attrs["units"]["I_p"] == data["I_p"].units == "eΓ/ħ"
    assert (data["bias"].units, data["temperature"]) == ("Γ", 0.2)


def test_one_point_and_scattered_points_convert():
    assert ispi_mpi.compute(**FREE).to_xarray()["TMR"].shape == ()
    points = [{"bias": x, "epsilon0": x, "temperature": x} for x in range(1, 13)]
    assert dict(ispi_mpi.compute(**FREE, points=points).to_xarray().sizes) == {"point": 12}


def test_shorthands_and_mistakes():
    valve = SpinValve(U=2, E0=-3, bias=1, temperature=1, polarization=0.3)
    assert valve == SpinValve(2, -2, 1, 1, 0.3, 0.3)
    with pytest.raises(InputError, match="E0 or epsilon0"):
        SpinValve(2, -2, 1, 1, 0.3, 0.3, E0=1)
    with pytest.raises(InputError, match=r"^unknown key .*temperature"):
        ispi_mpi.compute(**FREE, temprature=1)


def test_text_stays_text_in_html():
    assert "&lt;b&gt;" in Table({"note": ["<b>"]})._repr_html_()
