"""Points of a sweep share their work, and each is still what it would be alone."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import sweeps
from helpers.support import LOPSIDED, TILTED, assert_within_bars, write_config

import ispi_mpi
from ispi_mpi import AnalyticSettings, ModesSettings, SpinValve, solve
from ispi_mpi.campaign.cost import Workload
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.config.loading import as_config
from ispi_mpi.model.observables import BASIC
from ispi_mpi.solvers.interface.work_units import unit_of
from ispi_mpi.solvers.modes import steady
from ispi_mpi.solvers.symmetry import SOLVED, Mirror, image_of, originals

MODEL = {"U": 4, "temperature": 0.3, "bias": 1, "polarization": 0.5, "alignment": "p"}
GATES = np.linspace(0.5, 1.5, 9).tolist()
MEASURES = ["spin", "dIdV", "noise", "energy_current", "thermoelectric"]


def workload(method="modes", measure=(), **model):
    config = as_config({"model": MODEL | model, "method": method, "measure": list(measure)})
    return Workload.of(config, build_units(config))


@pytest.fixture
def solved(monkeypatch):
    """For each ladder that is climbed, the number of its dots."""
    counts, plain = [], steady._solved

    def counting(model, dot, *arguments):
        counts.append(len(dot.line.offsets) if dot.line else 1)
        return plain(model, dot, *arguments)

    monkeypatch.setattr(steady, "_solved", counting)
    return counts


@pytest.mark.quick(0, 1, 3)
@pytest.mark.parametrize("seed", range(5))
def test_each_point_of_a_line_is_within_its_bars(seed, solved):
    converged, *misses = sweeps.misses(seed, checked=[0, 7])
    assert max(solved) > 1
    assert converged and max(misses) <= 1


def test_an_interpolated_start_is_not_taken_as_it_is():
    """In this easy sweep, the starts of two inner points already meet the usual residual."""
    assert max(sweeps.misses(58, checked=[3, 5])[1:]) <= 1


@pytest.mark.slow
def test_the_bars_of_many_lines():
    converged, *misses = np.transpose([sweeps.misses(seed) for seed in range(100, 200)])
    assert converged.mean() >= 0.98
    assert np.mean(np.array(misses) <= 1) >= 0.98 and np.max(misses) <= 2


def test_neighbours_are_found_in_any_order(solved):
    ispi_mpi.compute(**MODEL, epsilon0=GATES[::2] + GATES[1::2], method="auto")
    assert solved == [len(GATES)]


def test_a_line_that_misses_the_tolerance_leaves_each_point_its_own_try(monkeypatch, solved):
    monkeypatch.setattr(steady.Steady, "has_failed", property(lambda _: len(solved) == 1))
    table = ispi_mpi.compute(**MODEL, epsilon0=GATES[:3], method="modes")
    assert solved == [3, 1, 1, 1] and not any(table["flag"])


def test_neighbours_with_different_biases_make_no_line(solved):
    valves = [replace(LOPSIDED, epsilon0=level, bias=level) for level in (1, 1.1)]
    context = ispi_mpi.Context()
    context.following = lambda: iter(valves[1:])
    results = [solve(valves[0], ModesSettings(), context), solve(valves[1], ModesSettings())]
    assert solved == [1, 1] and results[0]["I"] < results[1]["I"]


def test_a_long_family_is_cut_for_many_ranks():
    work = workload(epsilon0=np.linspace(0.5, 1.5, 24).tolist())
    assert np.sum(~work.follows(1)) == 1
    assert 3 <= np.sum(~work.follows(8)) <= 8


def mirrored(valve, mirror):
    """The point that a mirror makes of a valve, written out from the Hamiltonian."""
    if mirror == Mirror.CHARGE:
        names = "epsilon0", "bias", "zeeman", "zeeman_x", "exchange_left", "exchange_right"
        return replace(valve, **{name: -getattr(valve, name) for name in names})
    if mirror == Mirror.SPIN:
        names = "zeeman", "polarization_left", "polarization_right"
        return replace(valve, **{name: -getattr(valve, name) for name in names})
    return replace(
        valve, bias=-valve.bias, bias_split=1 - valve.bias_split, gamma_left=valve.gamma_right,
        gamma_right=valve.gamma_left, polarization_left=valve.polarization_right,
        polarization_right=valve.polarization_left,
        temperature_difference=-valve.temperature_difference,
    )  # fmt: skip


PARALLEL = replace(LOPSIDED, alignment="p", temperature_difference=0.1)


@pytest.mark.parametrize(
    ("valve", "mirror", "measure"),
    [
        (PARALLEL, Mirror.CHARGE, MEASURES),
        (PARALLEL, Mirror.LEADS, [*MEASURES, "double_occupancy", "spectral_function"]),
        (PARALLEL, Mirror.SPIN, [*MEASURES, "double_occupancy", "spectral_function"]),
        (replace(TILTED, exchange_left=0.2, exchange_right=-0.3), Mirror.CHARGE, ["spin", "dIdV"]),
    ],
)
def test_an_image_is_the_result_of_the_mirrored_point(valve, mirror, measure):
    pair = valve, mirrored(valve, mirror)
    units = np.concatenate([unit_of(own) for own in pair])
    first, relations = originals(units, measure)
    assert first[0] == first[1] and relations[1 - first[0]] == mirror

    axes = {"omega": [-1, 0.5]} if "spectral_function" in measure else {}
    one, other = (solve(own, ModesSettings(3e-3), measure=measure, **axes) for own in pair)
    image = image_of(one, mirror)
    for name in (*BASIC, *other.measured):
        if np.isfinite(other[name]).all():
            assert_within_bars(image, name, other[name], other.error(name))


def test_a_symmetric_map_is_that_of_its_points(solved):
    """Particles and holes, left and right, and both alignments of unpolarized leads."""
    model = {"U": 2, "temperature": 0.5, "polarization": 0}
    table = ispi_mpi.compute(**model, epsilon0=[-3, 3], bias=[-1, 1], method="modes", natural=True)
    assert solved == [1]
    for row in table:
        alone = solve(
            SpinValve(**model, epsilon0=row["epsilon0"], bias=row["bias"]), ModesSettings()
        )
        for name in ("I", "n_up"):
            assert_within_bars(alone, name, row[f"{name}_ap"], row[f"{name}_ap_err"])


@pytest.mark.parametrize(
    ("changes", "images"),
    [
        ({}, 1),
        ({"measure": ["double_occupancy"], "gamma_left": 2}, 0),
        ({"gamma_left": 2}, 0),
        ({"gamma_left": 2, "bias": 0}, 1),
        ({"gamma_left": 2, "bias": 0, "measure": ["double_occupancy"]}, 0),
        ({"pairing": 1}, 0),
        ({"method": "analytic", "U": 0}, 0),
    ],
)
def test_only_a_true_symmetry_makes_an_image(changes, images):
    assert np.sum(workload(epsilon0=[-1, 1], **changes).mirrors != SOLVED) == images


def test_images_at_zero_interaction_are_the_closed_forms():
    keys = {"U": 0, "temperature": 0.3, "polarization": 0.4, "zeeman": [-1, 1], "bias": [-2, 2]}
    table = ispi_mpi.compute(**keys, epsilon0=[-1, 1], method="auto", natural=True)
    for row in table:
        point = {name: row[name] for name in ("epsilon0", "bias", "zeeman")}
        alone = solve(SpinValve(**keys | point, alignment="ap"), AnalyticSettings())
        for name in ("I_up", "I_down", "n_up", "n_down"):
            assert_within_bars(alone, name, row[f"{name}_ap"], 1e-12)


def test_a_further_result_and_further_points_join_a_finished_sweep(tmp_path):
    archive, model = tmp_path / "a.h5", MODEL | {"bias": [-1, 1]}
    for gates, measure in ((GATES[:5:2], []), (GATES[:5], ["dIdV"])):
        sections = {"model": model | {"epsilon0": gates}, "method": "modes", "measure": measure}
        ispi_mpi.run(write_config(tmp_path, **sections), archive)
    rows = list(ispi_mpi.extrapolate(archive, natural=True))
    assert len(rows) == 10
    for row in rows[::3]:
        valve = SpinValve(**MODEL | {name: row[name] for name in ("epsilon0", "bias")})
        alone = solve(valve, ModesSettings(), measure="dIdV")
        for name in ("I", "dIdV"):
            assert_within_bars(alone, name, row[f"{name}_p"], row[f"{name}_p_err"])
