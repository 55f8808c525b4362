"""The notebooks and the examples in the docstrings run as they stand."""

import re
import sys

import nbformat
import pytest
from helpers.support import ROOT, approx, cli, write_config
from nbclient import NotebookClient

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
    assert {name: found[name] for name in truth} == approx(truth, rel=0.05)
    assert "image/png" in figure.data
    assert float(re.search(r"gamma_left: +(\S+)", report.text)[1]) == approx(0.2, rel=0.01)
    offset = float(re.search(r"gate_offset: +(\S+)", report.text)[1])
    assert offset == approx(-412, abs=0.05)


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
