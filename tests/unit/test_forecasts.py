"""What `plan` advises for a long campaign, and the time left that a run shows."""

import re

import numpy as np
import pytest
from helpers import work_clock
from helpers.support import approx, write_config

import ispi_mpi
from ispi_mpi.cli import main
from ispi_mpi.parallel.progress import TimeLeft

DIAMOND = {
    "U": "3 meV", "gamma_left": "100 µeV", "gamma_right": "200 µeV", "temperature": "50 mK",
    "polarization": 0.3, "E0": {"start": "-4 meV", "stop": "1 meV", "num": 51},
    "bias": {"start": "-4 mV", "stop": "4 mV", "num": 51},
}  # fmt: skip


def planned(**sections):
    return ispi_mpi.plan({"model": DIAMOND, "method": "modes", "measure": "dIdV"} | sections)


def test_a_long_plan_prices_what_would_be_cheaper():
    plan = planned()
    found = dict(plan.alternatives)
    assert list(found) == ["tolerance: 0.001", "tolerance: 0.01", "method: auto (tolerance 0.001)"]
    assert found["tolerance: 0.01"] < found["tolerance: 0.001"] < plan.core_seconds / 2
    assert found["method: auto (tolerance 0.001)"] < plan.core_seconds / 2


def test_the_costliest_points_are_the_valley_at_low_bias():
    pattern = r"(\d+) of 5202 units .* E0 from (\S+) to (\S+) meV, \|?bias\|? .*?([\d.]+) mV"
    count, lowest, highest, bias = map(float, re.fullmatch(pattern, planned().costliest).groups())
    assert count < 300
    assert -3 < lowest < highest < 0
    assert bias < 0.4


def test_auto_is_not_offered_for_what_it_lacks():
    plan = planned(measure=[], modes={"t_m": "1 ps"})
    assert [change for change, _ in plan.alternatives] == ["tolerance: 0.001", "tolerance: 0.01"]


def test_only_a_long_plan_gives_advice(tmp_path, capsys):
    for bias, is_long in ((1, False), ({"start": 0, "stop": 9, "num": 2000}, True)):
        model = {"U": 16, "temperature": 0.01, "bias": bias}
        config = write_config(tmp_path, model=model, method="modes")
        assert main(["plan", str(config)]) == 0
        printed = capsys.readouterr().out
        assert ("costliest:" in printed, "core-hours with" in printed) == (is_long, is_long)


@pytest.mark.parametrize("ranks", [1, 8])
def test_the_time_left_survives_costly_units_that_were_overrated(ranks):
    """They go first. One factor for all would show 4 s with 38 s left."""
    expected = np.repeat([10.0, 0.02], [40, 2000])
    taken = np.repeat([1.0, 0.019], [40, 2000])
    left = TimeLeft(expected, np.full(len(expected), b"modes"), ranks)
    for begin, end, within in ((0, 40, 0.3), (40, 200, 0.15), (200, 1500, 0.15)):
        left.add(np.arange(begin, end), taken[begin:end])
        shown = left.after(taken[:end].sum() / ranks)
        assert shown == approx(taken[end:].sum() / ranks, rel=within)


def test_the_time_left_learns_each_method_apart():
    methods = np.repeat([b"modes", b"ispi"], 100)
    left = TimeLeft(np.ones(200), methods, 1)
    left.add(np.r_[:20, 100:120], np.repeat([5.0, 0.2], 20))
    left.add(np.arange(20, 100), np.full(80, 5.0))
    assert left.after(504) == approx(80 * 0.2, rel=0.1)


def test_each_solver_can_time_the_processor():
    """All other tests plan for the nominal one."""
    ispi, modes, nrg = work_clock.TIMERS
    assert all(0 < slowness < np.inf for slowness in (ispi("tree"), ispi("lapack"), modes(), nrg()))
