"""One small curve and one small map, and the means to read them as a fit would."""

import numpy as np
from helpers.support import approx

from ispi_mpi.fitting.config import load_problem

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
    assert data.column("gate") == approx(GATE)
    assert data.readings * 2 * np.pi == approx(G)


def assert_is_the_map(data):
    """Its value is 10 × bias + gate."""
    assert sorted(set(data.column("gate"))) == [1, 2, 3]
    assert len(data) == 3 * len(set(data.column("bias"))) >= 6
    assert data.readings * 2 * np.pi == approx(10 * data.column("bias") + data.column("gate"))


def account(data):
    return "\n".join(data.account)
