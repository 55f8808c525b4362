"""The config of a fit: what is free, shared or tied, and what is refused."""

import numpy as np
import pytest
from helpers.support import approx
from scipy import constants

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.fitting.config import load_problem

MODEL = {
    "U": {"guess": "2 meV"}, "gamma_left": "0.1 meV", "gamma_right": "0.1 meV", "polarization": 0,
    "temperature": "1 K", "lever_arm": 0.1, "bias": 0,
}  # fmt: skip
CURVE = {"table": {"gate (mV)": np.arange(9.0), "G (e²/h)": np.ones(9)}}
CURRENT = {"table": {"gate (mV)": np.arange(9.0), "I (nA)": np.ones(9)}, "bias": "1 mV"}


def config(data=(CURVE,), **sections):
    model = {k: v for k, v in (MODEL | sections.pop("model", {})).items() if v is not None}
    return {"model": model, "data": list(data), "method": "sequential", **sections}


def test_values_are_shared_tied_or_of_one_set():
    model = {"gate_offset": {"guess": 0, "each": True}, "gamma_right": {"same_as": "U"}}
    own = CURVE | {"U": {"guess": "900 µeV", "max": "1 meV"}, "gate_offset": "1 mV"}
    problem = load_problem(config([CURVE, CURVE, own], model=model))
    assert [(u.name, u.data, u.unit.text) for u in problem.unknowns] == [
        ("U", 0, "meV"), ("gate_offset", 1, "mV"), ("gate_offset", 2, "mV"), ("U", 3, "µeV"),
    ]  # fmt: skip
    assert [data.values["gamma_right"].unknown for data in problem.sets] == [0, 0, 3]
    assert (problem.unknowns[3].guess, problem.unknowns[3].highest) == approx((0.9, 1))


def test_units_of_the_instrument():
    instrument = {"series_resistance": "2 kΩ", "background": "5 pA", "background_slope": 3}
    (data,) = load_problem(config([CURRENT], instrument=instrument)).sets
    ohm, ampere = constants.e**2 / constants.hbar, constants.hbar / (1e-3 * constants.e**2)
    found = [data.values[key].number for key in instrument]
    assert found == approx([2e3 * ohm, 5e-12 * ampere, 3e-9 * ampere])


@pytest.mark.parametrize("slope", ["3 nA/mV", "3e6 pA/V", "3 µS"])
def test_units_of_a_slope(slope):
    table = {"bias (mV)": np.arange(9.0), "I (nA)": np.ones(9)}
    keys = {"table": table, "gate": 0, "background_slope": slope}
    (data,) = load_problem(config([keys])).sets
    assert data.values["background_slope"].number == approx(3e-6 * constants.hbar / constants.e**2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": {"U": {"min": "1 meV"}}}, "U needs a guess"),
        ({"model": {"U": {"guess": "2 meV", "min": "3 meV"}}}, "its guess between them"),
        ({"model": {"U": {"gues": "2 meV"}}}, "did you mean 'guess'"),
        ({"model": {"U": {"guess": 2}}}, "has no unit"),
        ({"model": {"U": ["1 meV", "2 meV"]}}, "a single value"),
        ({"model": {"U": {"same_as": "U"}}}, "tied to itself"),
        ({"model": {"U": {"same_as": "lever_arm"}}}, "differ in kind"),
        ({"model": {"gamma_left": {"guess": 0}}}, "cannot be zero"),
        ({"model": {"polarization": {"guess": 1.5}}}, "between -1 and 1"),
        ({"model": {"polarization": 0.3}}, "needs `alignment: p`"),
        ({"model": {"temperature": None}}, "data set 1 needs a value for temperature"),
        ({"model": {"temperature": 0}}, "positive temperature"),
        ({"model": {"gamma_right": None}}, "needs gamma_right too"),
        ({"model": {"zeeman": "1 T"}}, "needs g_factor"),
        ({"model": {"gate": {"guess": "1 mV"}}}, "no data set uses this gate"),
        ({"instrument": {"series_resistance": 100}}, "needs a unit"),
        ({"instrument": {"background": "1 nA"}}, "'1 nA' is not a number, bare or in µS"),
        ({"instrument": {"background": {"guess": 0}}, "data": [CURVE, CURRENT]}, "each: true"),
        ({"instrument": {"modulation": "5 µV"}, "model": {"bias": "1 mV"}}, "there is dIdV"),
        ({"method": ["modes", "nrg"]}, "one method"),
        ({"method": "modes", "modes": {"tolerance": [1e-2, 1e-3]}}, "one value of tolerance"),
        ({"method": "nrg", "data": [CURRENT]}, "linear response only"),
        ({"data": [CURVE | {"gate": "1 mV"}]}, "as a column too"),
        ({"data": [{"table": {"gate (mV)": [1] * 4, "G (S)": [1] * 4}}]}, "no column of table 1"),
        ({"data": [{"table": CURVE["table"] | CURRENT["table"]}]}, "this has I and G"),
        ({"data": [{"file": "absent.csv"}]}, "cannot read absent.csv"),
        ({"data": [CURVE | {"units": {"I": "nA"}}]}, "`units` names I, but the numeric columns"),
        ({"data": [CURVE | {"range": {"bias": [0, 0]}}]}, "`range` names bias"),
        ({"data": [CURVE | {"range": {"gate": [0]}}]}, "takes two values"),
        ({"data": [CURRENT | {"range": {"I": [0, 5]}}]}, "I: 5 has no unit"),
        ({"data": [CURVE | {"skip": "5-2"}]}, "skip takes a number"),
        ({"data": [CURVE | {"separator": "colon"}]}, "unknown separator"),
        ({"data": [CURVE | {"background_slope": "1 nA/mV"}]}, "no unit of G over one of gate"),
        ({"model": {"U": {"same_as": "gama_left"}}}, "did you mean 'gamma_left'"),
        ({"data": []}, "data is an empty list"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        ispi_mpi.fit(config(**changes))


def test_a_mistake_in_a_file_has_its_line(tmp_path):
    (tmp_path / "a.yaml").write_text("model:\n  U: {guess: 1, each: perhaps}\ndata: []\n")
    with pytest.raises(InputError, match=r"a\.yaml, line 3: data is an empty list"):
        ispi_mpi.fit(tmp_path / "a.yaml")
    with pytest.raises(InputError, match="a config for `ispi-mpi fit`"):
        ispi_mpi.load_config(tmp_path / "a.yaml")
