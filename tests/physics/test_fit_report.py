"""The rows of `report`: results and sums at the best fit, and their errors."""

import csv

import numpy as np
import pytest
from helpers.fit_truths import assert_finds
from helpers.simulated import guessed, level_current, noisy, rate_charge, rate_slope
from helpers.support import approx, bethe_susceptibility

import ispi_mpi
from ispi_mpi import InputError

DOT = {"U": 12.0, "temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02}
LINEAR = DOT | {"bias": 0, "polarization": 0}
LEVELS = np.linspace(-18, 6, 150)


def peaks(**changes):
    return {"table": {"E0": LEVELS, "G": noisy(rate_slope(LEVELS, 0, **DOT | changes), 0.01)}}


def fitted(model, report, *data, method="sequential", **sections):
    sections |= {"model": model, "data": list(data or [peaks()]), "method": method}
    return ispi_mpi.fit(sections | {"report": report})


def test_the_total_coupling_is_fixed_where_its_parts_are_not(tmp_path):
    """The width gives the sum, and a free scale hides the ratio."""
    dot = {"U": 3, "temperature": 0.3, "gamma_left": 0.9, "gamma_right": 0.3}
    dot |= {"polarization": 0, "bias": 0}
    levels = np.linspace(-7, 4, 60)
    exact = ispi_mpi.compute(E0=levels, method="modes", **dot)["G_p"]
    data = {"table": {"E0": levels, "G": noisy(exact, 0.003)}, "scale": {"guess": 1}}
    model = dot | guessed(dot, {"gamma_left": 0.7, "gamma_right": 1.5})
    fit = fitted(model, ["gamma_left+gamma_right", "gamma_total"], data, method="auto")
    assert "fix" in fit.flag("gamma_left") and "fix" in fit.flag("gamma_right")
    assert_finds(fit, {"gamma_left + gamma_right": 1.2, "gamma_total": 1.2}, 0.03)
    assert fit["gamma_left+gamma_right"] == approx(fit["gamma_left"] + fit["gamma_right"])
    fit.write_csv(tmp_path / "fit.csv")
    rows = {row["name"]: row for row in csv.DictReader((tmp_path / "fit.csv").open())}
    assert float(rows["gamma_total"]["error"]) == approx(fit.error("gamma_total"), rel=1e-3)


def test_an_error_is_that_of_the_full_covariance():
    model = LINEAR | guessed(DOT, {"U": 0.9, "temperature": 1.2})
    fit = fitted(model, [{"n": {"E0": -11.5}}, "U + temperature"])
    values, errors = ([getattr(row, key) for row in fit.values] for key in ("value", "error"))
    covariance = fit.correlation * np.outer(errors, errors)

    def charge(U, temperature):
        return rate_charge(-11.5, 0, **DOT | {"U": U, "temperature": temperature})

    slopes = [(charge(*values + step) - charge(*values)) / 1e-6 for step in 1e-6 * np.eye(2)]
    assert fit["n"] == approx(charge(*values), rel=1e-6)
    assert fit.error("n") == approx(np.sqrt(slopes @ covariance @ slopes), rel=0.02)
    assert fit.error("U + temperature") == approx(np.sqrt(covariance.sum()), rel=1e-3)


def test_a_result_that_depends_on_an_open_value_is_flagged():
    levels = np.linspace(-4, 4, 100)
    data = {"table": {"E0": levels, "G": noisy(rate_slope(levels, 0, **DOT), 0.01)}}
    model = LINEAR | guessed(DOT, {"U": 1, "gamma_left": 1.2})
    fit = fitted(model, [{"G": {"E0": 0}}, {"G": {"E0": -13}}], data)
    assert_finds(fit, {"G at E0 = 0": rate_slope(0, 0, **DOT)}, 0.01)
    assert fit.flag("G at E0 = -13") == "not fixed by the data"


def test_each_set_has_a_row_unless_all_have_the_same_point():
    sets = [
        peaks(polarization=0.4, alignment=side, temperature=T)
        | {"alignment": side, "temperature": T}
        for side, T in (("p", 0.5), ("ap", 0.8))
    ]
    model = LINEAR | {"polarization": {"guess": 0.3}}
    fit = fitted(model, ["G", {"TMR": {"temperature": 1, "E0": 0}}, "G_ap"], *sets)
    assert [row.label for row in fit.reported] == ["G[1]", "G[2]", "TMR", "G_ap[1]", "G_ap[2]"]
    assert_finds(fit, {"TMR": 0.4**2}, 0.05)
    assert fit["G_ap", 1] / fit["G", 1] == approx(1 - fit["polarization"] ** 2, rel=1e-3)
    assert "G[1], G[2], G_ap[1], G_ap[2]: taken at epsilon0 = 0" in fit.account


@pytest.mark.integration
def test_the_kondo_temperature_comes_from_nrg_whatever_the_method():
    dot = {"U": "1.2 meV", "temperature": "2 K", "bias": 0, "polarization": 0}
    levels, tied = np.linspace(-2, 0.8, 40), {"gamma_right": {"same_as": "gamma_left"}}
    couplings = {"gamma_left": "0.1 meV", "gamma_right": "0.1 meV"}
    exact = ispi_mpi.compute(E0=(levels, "meV"), method="modes", **dot, **couplings)["G_p"]
    data = {"table": {"E0 (meV)": levels, "G (e²/h)": noisy(exact, 0.003)}}
    model = dot | tied | {"gamma_left": {"guess": "80 µeV"}}
    fit = fitted(model, ["T_K", "gamma_total"], data, method="modes")
    kelvin = 0.1 * np.pi / (2 * bethe_susceptibility(12 / np.pi)) * 11.6045
    assert_finds(fit, {"T_K": kelvin, "gamma_total": 200}, 0.03)
    assert [row.unit for row in fit.reported] == ["K", "µeV"]


def test_without_a_free_value_a_result_has_the_error_of_the_solver():
    levels, dot = (
        np.linspace(-2, 2, 20),
        {"temperature": 0.1, "gamma_left": 0.5, "gamma_right": 0.3},
    )
    data = {"table": {"E0": levels, "I": level_current(levels, 1, **dot)}}
    model = dot | {"U": 0, "polarization": 0, "bias": 1}
    fit = fitted(model, {"I": {"E0": 0.3}}, data, method="auto")
    assert fit["I"] == approx(level_current(0.3, 1, **dot), rel=1e-9) and fit.error("I") < 1e-9


@pytest.mark.parametrize(
    ("report", "keys", "cause"),
    [
        (["TK"], {}, "unknown result 'TK'.*T_K"),
        (["U"], {}, "U has a row if it is free"),
        (["U + bias_split"], {}, "differ in kind"),
        (["gamma_left + gamma_left_2"], {}, "a data set needs gamma_left_2"),
        (["gamma_left + n"], {}, "unknown term of a sum 'n'"),
        (["A_up"], {}, "unknown result"),
        (["n_2"], {}, "belongs to the second level"),
        ([{"G": {"gate": 1}}], {}, "needs lever_arm"),
        ([{"G": {"U": {"guess": 1}}}], {}, "takes a fixed value"),
        ([{"G": {"temperature": -1}}], {}, "temperature must be positive"),
        (["T_K"], {"pairing": 1}, "has kondo from nrg alone"),
    ],
)
def test_a_report_that_cannot_be_given_is_refused_before_the_search(report, keys, cause, tmp_path):
    config = {"model": LINEAR | keys | {"U": {"guess": 9}}, "data": peaks(), "report": report}
    with pytest.raises(InputError, match=cause):
        ispi_mpi.fit(config, tmp_path / "fit.h5")
    assert not (tmp_path / "fit.h5").exists()
