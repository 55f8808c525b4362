"""Result tables, their flags, and what the commands print."""

import io
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import approx, parse_csv, reference, write_config

import ispi_mpi
from ispi_mpi import Table
from ispi_mpi.analysis.text import with_error
from ispi_mpi.cli import main
from ispi_mpi.parallel import worker
from ispi_mpi.solvers.interface.work_units import State

TRUTH = reference("converged")[1]


def computed(folder, **sections):
    ispi_mpi.run(write_config(folder, **sections), folder / "a.h5")
    return ispi_mpi.read_archive(folder / "a.h5")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("both")
    computed(folder, method=["ispi", "modes"])
    return folder


@pytest.fixture
def archive(folder):
    return ispi_mpi.read_archive(folder / "a.h5")


def test_csv_has_the_reference_columns_with_errors(folder, capsys):
    assert main(["extrapolate", str(folder / "a.h5"), "--csv", "-"]) == 0
    rows = parse_csv(capsys.readouterr().out)
    assert [(row["method"], row["flag"]) for row in rows] == [("ispi", ""), ("modes", "")]
    for row in rows:
        for name in TRUTH.keys() - {"set", "I_rel_err", "n_err"}:
            allowed = row[f"{name}_err"] + 2e-6 if name[0] in "ITn" else 0
            assert row[name] == approx(TRUTH[name], abs=allowed)
        assert row["I_up_ap"] + row["I_down_ap"] == approx(row["I_ap"], abs=row["I_ap_err"])
        assert row["TMR_julliere"] == 0.4


def test_export_has_the_reference_columns(folder, capsys):
    assert main(["export", str(folder / "a.h5")]) == 0
    text = capsys.readouterr().out
    assert text.startswith(",".join(reference("work_units")[0]))
    assert len(parse_csv(text)) == text.count("stationary") / 2 == 58


@pytest.mark.parametrize("command", [["extrapolate", "--csv"], ["export", "-o"], ["plot", "-o"]])
def test_no_output_replaces_an_archive(folder, capsys, command):
    path = str(folder / "a.h5")
    assert main([command[0], path, command[1], path]) == 2
    assert "will not be overwritten" in capsys.readouterr().err


@pytest.mark.parametrize("index", range(7))
def test_one_wild_unit_does_not_spoil_the_estimate(archive, index):
    units = archive.units
    t_K = np.unique(units["t_K"])[1 + index]
    units["I"][(units["t_K"] == t_K) & (units["K"] == 5)] *= 1.03
    row = next(iter(ispi_mpi.extrapolate(archive)))
    assert row["I_p"] == approx(TRUTH["I_p"], rel=2e-3)
    assert abs(row["I_p"] - TRUTH["I_p"]) < row["I_p_err"]


def test_methods_that_disagree_are_flagged_and_do_not_mix(archive):
    before = ispi_mpi.extrapolate(archive)
    units = archive.units
    units["G"][(units["method"] == b"modes") & (units["alignment"] == b"ap")] *= 1.02
    after = ispi_mpi.extrapolate(archive)
    assert all("disagree beyond their error bars in TMR and I_ap" in flag for flag in after["flag"])
    assert after["TMR"][0] == before["TMR"][0]


@pytest.mark.parametrize(
    ("state", "flag"), [(State.MISSING, "incomplete"), (State.UNCONVERGED, "failed")]
)
def test_unfinished_units_are_left_out_and_flagged(archive, state, flag):
    units = archive.units
    chosen = (units["K"] == 6) & (units["t_K"] == 2)
    units["state"][chosen], units["I"][chosen] = state, 1e6
    row = next(iter(ispi_mpi.extrapolate(archive)))
    assert row["flag"].startswith(f"{flag}: 1 of 28 units")
    assert row["I_p"] == approx(TRUTH["I_p"], rel=2e-3)


@pytest.mark.parametrize(
    ("grid", "advice"),
    [
        ({"t_K": [1, 2], "K": [2, 3, 4]}, "too few t_K: add 1 more"),
        ({"K": 4}, "add K = 5 and 6"),
        ({"t_K": [1, 1.2, 1.3], "K": [2, 3], "t_m": 3}, "mixed times"),
    ],
)
def test_says_what_to_add(tmp_path, grid, advice):
    (row,) = ispi_mpi.extrapolate(computed(tmp_path, ispi=grid))
    assert advice in row["flag"]
    assert np.isnan(row["I_p_err"]) == ("add" in advice)


def test_occupations_that_disagree_are_flagged(archive):
    units = archive.units
    units["n_down"][(units["method"] == b"modes") & (units["alignment"] == b"p")] += 0.02
    assert all(flag.endswith("bars in n_down_p") for flag in ispi_mpi.extrapolate(archive)["flag"])


@pytest.mark.parametrize(("times", "asked"), [([1.5, 2, 2.5], 0.5), ([0.5, 0.75, 1], 2.9)])
def test_row_has_the_time_at_which_it_was_computed(tmp_path, caplog, times, asked):
    grid = {"t_K": times, "K": [2, 3, 4], "t_m": [asked, 3]}
    archive = computed(tmp_path, ispi=grid, model={"alignment": "p"})
    assert f"t_m = {asked} is not two or more whole blocks" in caplog.text
    rounded, exact = ispi_mpi.extrapolate(archive)
    assert (rounded["t_m"], rounded["I_p"]) == (3, exact["I_p"])
    assert f"measured at t_m = 3 and not at {asked} as asked" in rounded["flag"]
    assert "t_m" not in exact["flag"]


def test_zero_bias_has_a_tmr(tmp_path):
    archive = computed(tmp_path, model={"bias": [0, 0.01]}, ispi={"K": [3, 4, 5]})
    zero, small = ispi_mpi.extrapolate(archive)
    assert (zero["I_p"], zero["flag"]) == (0, "")
    assert zero["G_p"] == approx(small["I_p"] / 0.01, rel=1e-4)
    assert zero["TMR"] == approx(small["TMR"], abs=1e-4)


def test_half_metals_and_closed_junctions(tmp_path):
    quick = {"ispi": {"K": [2, 3]}, "method": ["ispi", "modes", "sequential"]}
    for row in ispi_mpi.extrapolate(computed(tmp_path, model={"polarization": 1}, **quick)):
        assert (row["TMR"], row["I_ap"]) == (1, 0)
        assert np.isnan(row["I_p"])
        assert "decoupled spin" in row["flag"]
    table = ispi_mpi.extrapolate(computed(tmp_path, model={"gamma_left": 0}, **quick))
    for row in table.where(gamma_left=0):
        assert row["I_p"] == row["I_ap"] == 0
        # With K = 2 and 3 alone, ISPI cannot pin the occupation of the weakly coupled spin.
        wide = "unconverged: an occupation's error leaves it undetermined (use modes); "
        assert (
            row["flag"] == wide * (row["method"] == "ispi") + "TMR undefined: no parallel current"
        )


def test_failing_unit_is_recorded_while_the_others_go_on(tmp_path, monkeypatch, capsys):
    def flaky(method, model, settings, context, request):
        if model.bias == 2:
            raise np.linalg.LinAlgError("singular")
        result = ispi_mpi.solve(model, settings, context)
        return replace(result, converged=False, message="=shaky") if model.bias == 3 else result

    config = write_config(
        tmp_path, method="sequential", model={"bias": [1, 2, 3], "temperature": 5}
    )
    command = ["run", str(config), "-o", str(tmp_path / "a.h5")]
    with monkeypatch.context() as patch:
        patch.setattr(worker, "solve_request", flaky)
        assert main(command) == 1
    assert main(command) == 1
    assert main(["status", command[-1]]) == 0
    assert "2 done, 4 failed, 0 missing" in capsys.readouterr().out
    flags = ispi_mpi.extrapolate(command[-1])["flag"].tolist()
    assert flags == ["", "failed: LinAlgError: singular", "unconverged: =shaky"]
    assert main([*command, "--retry-failed"]) == 0


def test_text_in_a_csv_is_no_formula():
    file = io.StringIO()
    Table({"flag": ["=1+1", "a,b"], "I": [-1.5, 2]}).write_csv(file)
    assert file.getvalue() == 'flag,I\n\'=1+1,-1.5\n"a,b",2.0\n'


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.180143, 1.15e-4, "0.18014(12)"),
        (0.5, 0, "0.5"),
        (3e-13, 1e-15, "3.000(10)e-13"),
        (-3.2e-23, 0, "-3.2e-23"),
        (1e-17, 2e-15, "0.0(20)e-15"),
        (2.5e8, 3e5, "2.5000(30)e+08"),
        (0.5, np.nan, "0.5(?)"),
        (np.nan, 0, "-"),
    ],
)
def test_value_with_error(value, error, text):
    assert with_error(value, error) == text


def test_a_value_without_an_error_bar_is_explained():
    model = {"U": 1, "E0": 0, "bias": 1, "temperature": 1, "polarization": 0}
    single = ispi_mpi.compute(ispi={"t_K": 1, "K": 2}, **model)
    assert all("(?) marks a value without" in text for text in (str(single), single._repr_html_()))
    assert "(?)" not in str(ispi_mpi.compute(method="modes", **model))
