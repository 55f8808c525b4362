"""The chain, the symmetries, the limits and the shared sweeps of `nrg`."""

import math
import tracemalloc
from itertools import islice, product

import numpy as np
import pytest
from helpers.support import approx, write_config

import ispi_mpi
from ispi_mpi import Context, InputError, NrgSettings, SpinValve, solve
from ispi_mpi.campaign.cost import Workload
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.config.loading import as_config
from ispi_mpi.solvers.interface.limits import Deadline
from ispi_mpi.solvers.nrg import ladder, rung, spectral
from ispi_mpi.solvers.nrg.chain import Chain
from ispi_mpi.solvers.nrg.iteration import shells
from ispi_mpi.solvers.nrg.symmetry import SYMMETRIES, Impurity

UNLIMITED = Deadline(Context(), math.inf, "nrg")
# The Kondo scale is 1e-3, so at T = 0 the conductance is 2e²/h.
SCREENED = SpinValve(20, 0, 0, 0, 0, 0)
LINEAR = {"U": 6, "epsilon0": 0, "bias": 0, "polarization": 0, "alignment": "p"}


@pytest.mark.parametrize("ratio", [4.2, 10])
@pytest.mark.parametrize("frequency", [1e-3, 1e-40])
def test_shifted_chains_have_the_hybridisation_of_a_wide_band(ratio, frequency):
    def half_width(chain):
        rest = 0
        for site in reversed(range(200)):
            rest = chain.hopping(site) ** 2 / (frequency + rest)
        return chain.coupling(0.7) ** 2 / (frequency + rest)

    widths = [half_width(Chain(ratio, ratio ** (z / 6))) for z in range(6)]
    assert np.mean(widths) == approx(0.7, rel=1e-8)


def test_shells_are_the_spectrum_of_the_short_chain():
    """At U = 0 every many-body energy is a sum of single-particle ones."""
    impurity, chain = Impurity(0, 0.3, 0.2, (1.5, 0.5)), Chain(6, 4)
    *_, shell = islice(shells(impurity, chain, math.inf, UNLIMITED), 4)
    levels = [
        np.linalg.eigvalsh(
            np.diag([level, 0, 0, 0])
            + np.diag([chain.coupling(width), *map(chain.hopping, (0, 1))], -1)
        )
        for level, width in zip(impurity.levels, impurity.half_widths)
    ]
    sums = np.sort(np.array(list(product((0, 1), repeat=8))) @ np.concatenate(levels))
    found = np.sort(np.concatenate([sector.energies for sector in shell.sectors.values()]))
    assert found == approx(sums - sums[0], abs=1e-12)


@pytest.mark.parametrize(
    ("level", "field", "width", "count"), [(0, 0, 1, 4), (1, 0, 1, 2), (0, 0, 2, 2), (0, 1, 1, 2)]
)
def test_symmetries_change_no_result(level, field, width, count):
    symmetric, plain = (Impurity(5, level, field, (1, width)) for _ in "12")
    vars(plain)["symmetries"] = (SYMMETRIES[0],)
    assert len(symmetric.symmetries) == count
    (first, *_), (second, *_) = (
        rung.samples(impurity, rung.Rung(10, 34, 0.1), [0.5], UNLIMITED)[0.5]
        for impurity in (symmetric, plain)
    )
    assert first.moments.value == approx(second.moments.value, abs=1e-4)
    assert first.probabilities == approx(second.probabilities, abs=1e-5)


@pytest.mark.parametrize(
    ("seconds", "memory", "limit"), [(1e-9, 4e9, "nrg.time_limit"), (60, 0, "memory limit")]
)
def test_without_a_rung_the_bar_is_the_whole_range(seconds, memory, limit):
    result = solve(SCREENED, NrgSettings(time_limit=seconds), Context(memory))
    assert not result.converged
    assert limit in result.message
    assert (result["G"], result.error("G")) == approx([0.5 / np.pi] * 2)


@pytest.mark.integration
def test_the_memory_limit_holds_and_leaves_the_error_reached():
    tracemalloc.start()
    result = solve(SCREENED, NrgSettings(1e-6), Context(memory=4e7))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "memory limit" in result.message
    assert peak < 4e7
    assert abs(result["G"] - 1 / np.pi) <= result.error("G") < 0.01 / np.pi


def test_a_failed_allocation_keeps_the_best_value(monkeypatch):
    def two_rungs(impurity, own, *rest):
        if own.ratio < 8:
            raise MemoryError
        return rung.samples(impurity, own, *rest)

    monkeypatch.setattr(ladder, "samples", two_rungs)
    result = solve(SpinValve(4, 0, 0, 0.02, 0, 0), NrgSettings(1e-5))
    assert "ulimit" in result.message
    # NRG Ljubljana's value
    assert abs(2 * np.pi * result["G"] - 1.9746) < 2e-3


@pytest.mark.integration
def test_a_sweep_over_temperature_shares_its_chains(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(ladder, "samples", lambda *a: calls.append(a) or rung.samples(*a))
    model = LINEAR | {"temperature": [0.3, 0, 0.01, 100], "zeeman": [0, 0.1]}
    config = write_config(tmp_path, model=model, method="nrg", nrg={"tolerance": 1e-2})
    assert ispi_mpi.run(config, tmp_path / "a.h5").done == 8
    assert [len(temperatures) for _, _, temperatures, _ in calls] == [4] * 4
    for row in ispi_mpi.extrapolate(tmp_path / "a.h5").where(zeeman=0, temperature=[0, 0.3]):
        alone = solve(SpinValve(6, 0, 0, row["temperature"], 0, 0), NrgSettings(1e-2))
        assert row["G_p"] == approx(alone["G"], rel=1e-5)


def test_the_plan_knows_what_a_sweep_shares():
    def seconds(**swept):
        config = {"model": LINEAR | {"temperature": 0.01} | swept, "method": "nrg"}
        units = build_units(as_config(config))
        return Workload.of(as_config(config), units).cost.seconds.sum()

    values = {"start": 0.01, "stop": 0.02, "num": 30}
    assert seconds() < seconds(temperature=values) < 10 * seconds() < seconds(zeeman=values)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"model": {"bias": [0, 1]}}, "linear response only, but here bias = 1: use ispi or modes"),
        ({"model": {"temperature_difference": 0.1}}, "but here temperature_difference = 0.1"),
        ({"model": {"angle": 90, "zeeman": 1}}, "summed polarization, but here angle = 90"),
        ({"model": {"zeeman_x": 1}}, "but here zeeman_x = 1"),
        ({"model": {"angle": 90}, "measure": "thermoelectric"}, "for leads on one axis only"),
        ({"model": {"bias": 1, "gamma_left": 0.01}, "measure": "noise"}, "far below T only"),
        ({"measure": "energy_current"}, "nrg cannot measure energy_current"),
        ({"nrg": {"tolerance": 0}}, "tolerance must be from"),
        ({"nrg": {"time_limit": -1}}, "time_limit must be positive"),
    ],
)
def test_what_it_lacks_is_refused_before_any_work(tmp_path, sections, cause):
    model = {"bias": 0} | sections.get("model", {})
    with pytest.raises(InputError, match=cause):
        ispi_mpi.load_config(write_config(tmp_path, **sections | {"model": model}, method="nrg"))


@pytest.mark.parametrize("other", ["modes", "ispi"])
def test_in_a_list_it_marks_what_it_lacks_and_flags_a_disagreement(tmp_path, other):
    model = LINEAR | {"U": 1, "temperature": 1, "bias": [0, 1]}
    config = write_config(tmp_path, model=model, method=[other, "nrg"])
    ispi_mpi.run(config, tmp_path / "a.h5")
    archive = ispi_mpi.read_archive(tmp_path / "a.h5")
    flags = ispi_mpi.extrapolate(archive)["flag"].tolist()
    lack = "not available: nrg without a weak tip holds in linear response only [p]"
    assert flags == ["", "", "", lack]
    archive.units["G"][archive.units["method"] == b"nrg"] *= 1.01
    for flag in ispi_mpi.extrapolate(archive).where(bias=0)["flag"]:
        assert flag == f"{other} and nrg disagree beyond their error bars in I_p"


TIP = LINEAR | {"temperature": 0.3, "gamma_left": 0.002, "gamma_right": 2, "bias_split": 1}


@pytest.fixture
def spectral_rungs(monkeypatch):
    """The dots and temperatures of each rung of spectra that is computed."""
    calls, plain = [], spectral.continuations

    def counted(impurity, own, temperatures, deadline):
        calls.append((impurity.level, temperatures))
        return plain(impurity, own, temperatures, deadline)

    monkeypatch.setattr(spectral, "continuations", counted)
    return calls


def test_a_sweep_of_the_bias_shares_one_spectrum(spectral_rungs):
    table = ispi_mpi.compute(**TIP | {"bias": [-2, 0, 0.5, 1, 3]}, method="nrg", measure="dIdV")
    assert spectral_rungs == [(0, [0.3])] * 2
    alone = solve(SpinValve(**TIP | {"bias": 0.5}), NrgSettings(), measure="dIdV")
    assert table.where(bias=0.5)["dIdV_p"] == approx(alone["dIdV"], rel=1e-9)


@pytest.mark.integration
def test_so_does_a_level_that_is_swept_along_with_the_stronger_lead(tmp_path, spectral_rungs):
    points = [TIP | {"bias": V, "epsilon0": 0.3 - V / 2, "bias_split": 0.5} for V in (0.7, 1.1, 3)]
    ispi_mpi.run(write_config(tmp_path, points=points, method="nrg"), tmp_path / "a.h5")
    assert {level for level, _ in spectral_rungs} == {0.3}
    assert len(spectral_rungs) <= 3


@pytest.mark.integration
def test_auto_finds_kondo_once_for_a_sweep_of_the_bias(spectral_rungs):
    model = LINEAR | {"temperature": 0.3, "bias": [0.5, 1, 1.5, 2]}
    table = ispi_mpi.compute(**model, method="auto", measure="kondo")
    assert spectral_rungs == [(0, [0])] * 2
    assert set(table["solver"]) == {"modes+nrg"}
    assert len(set(table["T_K_p"])) == 1


def test_the_plan_knows_what_a_sweep_of_the_bias_shares():
    def seconds(**changed):
        config = as_config({"model": TIP | changed, "method": "nrg", "measure": "dIdV"})
        return Workload.of(config, build_units(config)).cost.seconds.sum()

    biases = {"start": 1, "stop": 2, "num": 50}
    assert 1.5 * seconds() < seconds(bias=1) < seconds(bias=biases) < 2 * seconds(bias=1)
    assert seconds(bias=biases, bias_split=0.5) > 100 * seconds(bias=1)


def test_the_plan_of_auto_counts_kondo_once_for_a_sweep_of_the_bias():
    def seconds(bias):
        model = LINEAR | {"temperature": 1, "bias": bias}
        config = as_config({"model": model, "method": "auto", "measure": "kondo"})
        return Workload.of(config, build_units(config)).cost.seconds.sum()

    assert seconds(2) < seconds({"start": 2, "stop": 3, "num": 30}) < 1.5 * seconds(2)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"zeeman_x": 1}, "auto has kondo from nrg alone, which needs the field along"),
        ({"pairing": 1}, "auto has kondo from nrg alone, which takes no superconductor"),
        ({"frequency": 1, "drive_level": 1}, "auto has kondo from nrg alone, which takes no drive"),
    ],
)
def test_auto_refuses_kondo_where_nrg_does(tmp_path, model, cause):
    with pytest.raises(InputError, match=cause):
        ispi_mpi.load_config(write_config(tmp_path, model=model, method="auto", measure="kondo"))


@pytest.mark.integration
def test_kondo_goes_with_the_ac_response():
    model = LINEAR | {"U": 4, "temperature": 0.5, "frequency": [0, 1]}
    table = ispi_mpi.compute(**model, method="auto", measure=["ac_response", "kondo"])
    assert table["T_K_p"] == approx(0.42, rel=0.01)
    assert table["spin_susceptibility_p"][0] == approx(-table["chi_spin_re_p"][0], rel=3e-3)


def test_the_kondo_temperature_of_a_device_is_in_kelvin():
    energies = {"U": "4 meV", "epsilon0": 0, "gamma_left": "1 meV", "gamma_right": "1 meV"}
    model = LINEAR | energies | {"temperature": "1 K"}
    table = ispi_mpi.compute(**model, method="nrg", measure="kondo")
    # Bethe's T_K is 0.42 meV.
    assert table["T_K_p"] == approx(0.42 / 0.08617, rel=0.01)
    assert [table.units[f"{name}_p"] for name in ("T_K", "kondo_width")] == ["K", "meV"]


@pytest.mark.parametrize(("name", "measure"), [("entropy", "disorder"), ("up", "kondo")])
def test_kondo_gives_way_to_an_extension(name, measure, own_registries):
    own = ispi_mpi.Observable(name, ispi_mpi.NUMBER, "n", measure=measure, operator=ispi_mpi.N_UP)
    ispi_mpi.register(own)
    model = LINEAR | {"temperature": 1, "epsilon0": [1, -1], "bias": 1}
    table = ispi_mpi.compute(**model, method="auto", measure=measure)
    assert table[f"{name}_p"] == approx(table["n_up_p"])
    assert "T_K_p" not in table.columns
