"""Working from a notebook: one call, tables that show and convert, and the examples."""

import re
import sys

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import POINT, ROOT, cli, write_config

import ispi_mpi
from ispi_mpi import InputError, SpinValve, Table

FREE = POINT | {"U": 0, "method": "analytic"}
DOCTESTS = """
import doctest, inspect, sys, ispi_mpi
ispi_mpi.run("dot.yaml", "dot.h5")
runner = doctest.DocTestRunner()
for item in (getattr(ispi_mpi, name) for name in ispi_mpi.__all__):
    if inspect.isfunction(item) or ">>>" in (inspect.isclass(item) and item.__doc__ or ""):
        test = doctest.DocTestFinder().find(item, globs={"ispi_mpi": ispi_mpi})[0]
        assert test.examples, item
        runner.run(test)
sys.exit(runner.failures)
"""


def outputs_of(name, folder):
    notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}}).execute()
    return [out for cell in notebook.cells for out in cell.get("outputs", [])]


def test_the_notebook_fits_its_device_also_with_lmfit(tmp_path):
    table, figure, report = outputs_of("fitting", tmp_path)
    cells = re.findall(
        r"<td>(\w+)</td><td>([-.0-9]+).*?</td><td>.*?</td><td>(.*?)<", table.data["text/html"]
    )
    found = {name: float(value) for name, value, flag in cells if not flag}
    truth = {"U": 2, "gamma_left": 0.2, "polarization": 0.35, "lever_arm": 0.08}
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.05)
    assert "image/png" in figure.data
    assert float(re.search(r"gamma_left: +(\S+)", report.text)[1]) == pytest.approx(0.2, rel=0.01)
    offset = float(re.search(r"gate_offset: +(\S+)", report.text)[1])
    assert offset == pytest.approx(-412, abs=0.05)


@pytest.mark.parametrize("name", ["magnetoresistance", "exchange_field"])
def test_notebook_shows_a_table_and_a_figure_in_a_fresh_kernel(name, tmp_path):
    shown = [out.data for out in outputs_of(name, tmp_path) if "data" in out]
    assert "<th>TMR</th>" in shown[0]["text/html"]
    assert "unconverged" not in shown[0]["text/html"]
    assert "image/png" in shown[-1]


def test_examples_in_the_docstrings(tmp_path):
    write_config(tmp_path, "dot", model={"bias": [1, 2]}, method="modes")
    run = cli(command=[sys.executable, "-c", DOCTESTS], cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr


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
