"""Values from Python and from YAML meet in one tree, and text is no step on the way."""

import pickle

import numpy as np
import pint
import pytest
import yaml
from helpers.simulated import rate_current, rate_slope
from helpers.support import approx
from hypothesis import given
from hypothesis import strategies as st

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.config.entries import Entry
from ispi_mpi.config.loading import as_config
from ispi_mpi.fitting.config import load_problem
from ispi_mpi.numerals import as_amount, number_in

DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
FIXED = DOT | {"polarization": 0, "method": "sequential"}
NUMBERS = st.floats(-1e30, 1e30)


def refuse(*arguments, **options):
    pytest.fail("a config was read")


def test_no_yaml_is_parsed_for_a_dictionary(monkeypatch):
    monkeypatch.setattr(yaml, "compose", refuse)
    levels = np.linspace(-3, 3, 30)
    table = ispi_mpi.compute(E0=levels, bias=1, **FIXED)
    assert table["I_p"] == approx(rate_current(levels, 1, **DOT))
    model = DOT | {"temperature": {"guess": 0.6}, "bias": 0, "polarization": 0}
    data = {"table": {"E0": levels, "G": rate_slope(levels, 0, **DOT)}}
    fit = ispi_mpi.fit({"model": model, "method": "sequential", "data": data})
    assert fit["temperature"] == approx(0.5, rel=1e-3)


def test_a_model_function_reads_its_fixed_values_once(monkeypatch):
    function = ispi_mpi.model_function("I", ["Bias", "E0"], **FIXED)
    copy = pickle.loads(pickle.dumps(function))
    monkeypatch.setattr(Entry, "mapping", refuse)
    for own in (function, copy):
        assert own([1, 2, 3], E0=0.3) == approx(rate_current(0.3, np.arange(1.0, 4), **DOT))


@pytest.mark.parametrize(
    ("arguments", "changes", "cause"),
    [
        (["bias", "E0"], {"epsilon0": 1}, "E0 is an argument, and has a fixed value too"),
        (["bias", "E0", "gate"], {}, "gate is an argument, and has a value from E0 too"),
        (["bias", "E0"], {"U": {"guess": 1}}, "no guesses: make U an argument"),
        (["bias", "E0"], {"temprature": 1}, "did you mean 'temperature'"),
        (["bias", "gama_left"], {}, "did you mean 'gamma_left'"),
        (["scale", "bias"], {}, "the first argument must be a key of model"),
    ],
)
def test_a_model_function_names_a_mistake_when_it_is_made(arguments, changes, cause):
    with pytest.raises(InputError, match=cause):
        ispi_mpi.model_function("I", arguments, **FIXED | changes)


@pytest.mark.parametrize(
    ("level", "scale", "cause"),
    [(np.nan, 1, "E0: 'nan' is not a finite"), (0, [1, 2], "only keys of model may be arrays")],
)
def test_a_model_function_checks_each_call(level, scale, cause):
    with pytest.raises(InputError, match=cause):
        ispi_mpi.model_function("I", ["bias", "E0", "scale"], **FIXED)([1, 2], level, scale)


@given(st.lists(NUMBERS, min_size=1, max_size=5), st.sampled_from(["", "uV", "meV"]))
def test_the_text_in_an_archive_states_the_same_points(biases, unit):
    model = {"U": 0, "E0": 0, "temperature": 0, "polarization": 0}
    model |= {"gamma_left": 0, "gamma_right": 0, "bias": (biases, unit) if unit else biases}
    config = as_config({"model": model, "method": "analytic"})
    (direct,), (stored,) = config.sweeps, ispi_mpi.parse_config(config.text).sweeps
    assert direct.columns()["bias"].tolist() == stored.columns()["bias"].tolist()


@given(NUMBERS)
def test_a_config_and_a_data_file_read_a_number_alike(number):
    for text in (repr(number), f"{number:.17E}".replace("E", "D").replace("-", "−")):
        assert as_amount(text).number == number_in(text, ".") == number
        assert number_in(text.replace(".", ","), ",") == number


@pytest.mark.parametrize(
    ("value", "cause"),
    [(10**400, "too large"), (True, "not a number"), (None, "no value"), (np.inf, "finite")],
    ids=["huge", "truth", "none", "infinite"],
)
def test_a_message_about_a_dictionary_names_no_line(value, cause):
    with pytest.raises(InputError, match=f"^bias.*{cause}"):
        ispi_mpi.plan({"model": DOT | {"E0": 0, "polarization": 0, "bias": value}})


def test_a_conductance_is_no_time():
    device = {key: f"{value} meV" for key, value in DOT.items()} | {"polarization": 0}
    with pytest.raises(InputError, match=r"t_m: .* bare or in ps"):
        ispi_mpi.compute(E0=0, bias=0, ispi={"t_m": 1 * pint.UnitRegistry().mS}, **device)


def test_both_alignments_in_a_fit_need_a_column():
    model = DOT | {"bias": 0, "polarization": 0.3, "alignment": ["p", "ap"]}
    table = {"E0": [1, 2, 3], "G": [1, 2, 3]}
    with pytest.raises(InputError, match="takes a single alignment"):
        load_problem({"model": model, "data": {"table": table}})
    table["alignment"] = ["p", "ap", "ap"]
    (data,) = load_problem({"model": model, "data": {"table": table}}).sets
    assert data.alignments.tolist() == ["ap", "ap", "p"]
