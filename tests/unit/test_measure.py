"""`measure`: its first entries, refusals, and adding to a finished archive."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, write_config

import ispi_mpi
from ispi_mpi import AnalyticSettings, CotunnelingSettings, InputError, SequentialSettings, solve
from ispi_mpi.analysis.text import format_results
from ispi_mpi.model.quantities import NUMBER
from ispi_mpi.solvers.perturbative.sequential import Sequential

BOTH = ["spin", "double_occupancy"]


def test_sequential_equilibrium_is_boltzmann():
    m = replace(LOPSIDED, bias=0)
    up, down = m.epsilon0 + m.zeeman / 2, m.epsilon0 - m.zeeman / 2
    weights = np.exp(-np.array([m.U / 2, up, down, up + down + m.U / 2]) / m.temperature)
    weights /= weights.sum()
    result = solve(m, SequentialSettings(), measure=BOTH)
    assert result["double_occupancy"] == approx(weights[3], rel=1e-12)
    spin = [result[f"spin_{axis}"] for axis in "xyz"]
    assert spin == approx([0, 0, (weights[1] - weights[2]) / 2], rel=1e-12)


@pytest.mark.parametrize("name", ["double_occupancy", "spin_z"])
def test_free_spins_are_independent_order_by_order(name):
    def at(scale, settings):
        free = replace(LOPSIDED, U=0, gamma_left=1.2 * scale, gamma_right=0.7 * scale)
        return solve(free, settings, measure=BOTH)

    exact = at(1, AnalyticSettings())
    assert exact["double_occupancy"] == exact["n_up"] * exact["n_down"]
    assert at(1, AnalyticSettings(1))[name] == approx(at(1, SequentialSettings())[name], rel=1e-12)
    misses = [
        at(s, AnalyticSettings(3))[name] - at(s, AnalyticSettings())[name] for s in (2e-3, 1e-3)
    ]
    assert misses[0] / misses[1] == approx(8, rel=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(LOPSIDED, CotunnelingSettings(), measure="spin"), "use .*sequential"),
        (lambda: solve(LOPSIDED, SequentialSettings(), measure="spim"), "unknown measure"),
        (lambda: solve(LOPSIDED, SequentialSettings(), omega=[1]), "omega is no argument"),
        (lambda: solve(LOPSIDED, SequentialSettings())["spin_z"], "see `measure`"),
        (lambda: solve(LOPSIDED, AnalyticSettings()), "U = 1.5: use ispi or modes"),
        (lambda: replace(LOPSIDED, further={"angel": 3}), "no parameter 'angel'"),
        (lambda: ispi_mpi.register(ispi_mpi.Parameter("G", NUMBER, "G", default=0)), "is taken"),
        (lambda: ispi_mpi.register(ispi_mpi.Parameter("x", NUMBER, "x")), "needs a default"),
        (lambda: ispi_mpi.register(Sequential()), "declared already"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_in_a_list_what_a_method_lacks_is_nan(tmp_path):
    sections = {"model": {"U": [0, 1]}, "method": ["analytic", "cotunneling"], "measure": BOTH}
    assert ispi_mpi.run(write_config(tmp_path, **sections), tmp_path / "a.h5").exit_status == 0
    table = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert np.isnan(table["spin_z_ap"]).tolist() == [False, True, True, True]
    assert np.isnan(table["I_p"]).tolist() == [False, False, True, False]
    assert table["flag"][2] == "not available: analytic holds at U = 0 only"
    with pytest.raises(InputError, match="line 2: method cotunneling cannot measure spin: use"):
        ispi_mpi.load_config(write_config(tmp_path, method="cotunneling", measure=["spin"]))


def test_adding_to_measure_computes_only_what_is_missing(tmp_path, monkeypatch):
    archive, asked, plain = tmp_path / "a.h5", [], Sequential.solve

    def spy(self, model, settings, context, request):
        asked.append((model.bias, *request))
        return plain(self, model, settings, context, request)

    def run(bias, measure):
        asked.clear()
        model = {"bias": bias, "alignment": "ap"}
        sections = {"method": ["sequential", "cotunneling"], "measure": measure}
        return ispi_mpi.run(write_config(tmp_path, model=model, **sections), archive).computed

    monkeypatch.setattr(Sequential, "solve", spy)
    assert run(1, []) == 2
    before = ispi_mpi.read_archive(archive).units.tobytes()
    assert (run(1, ["spin"]), asked) == (1, [(1, "spin")])
    assert (run([1, 2], BOTH), asked) == (3, [(1, "double_occupancy"), (2, *BOTH)])
    assert run([1, 2], BOTH) == run(1, []) == 0
    assert ispi_mpi.read_archive(archive).units[:2].tobytes() == before
    table = ispi_mpi.extrapolate(archive).where(method="sequential")
    assert table["spin_z_ap"] == approx((table["n_up_ap"] - table["n_down_ap"]) / 2)
    assert "spin_z_ap" in format_results(table)


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"method": "modes", "modes": {"t_m": [1, 2]}}, "t_m"),
        ({"method": "analytic", "analytic": {"order": 2}, "model": {"U": 0}}, "order"),
    ],
)
def test_the_advice_for_a_setting_that_excludes_a_measure_works(tmp_path, sections, advice):
    with pytest.raises(ispi_mpi.InputError, match=f": leave out {advice}$"):
        ispi_mpi.load_config(write_config(tmp_path, measure="noise", **sections))
    followed = write_config(tmp_path, measure="noise", **sections | {sections["method"]: {}})
    assert ispi_mpi.plan(followed).warnings == ()


def test_an_axis_or_a_section_that_nothing_uses_is_named(tmp_path, caplog):
    sections = {"method": "sequential", "spectrum": {"omega": [0, 1]}, "modes": {"tolerance": 0.1}}
    ispi_mpi.run(write_config(tmp_path, **sections), tmp_path / "a.h5")
    assert "no entry of measure uses omega: add spectral_function" in caplog.text
    assert "the section modes has no effect" in caplog.text
    used = sections | {"method": "modes", "measure": "spectral_function"}
    assert ispi_mpi.plan(write_config(tmp_path, **used)).warnings == ()
