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
from ispi_mpi.solvers.nrg import ladder, rung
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
