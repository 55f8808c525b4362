"""Estimates of time and memory, for the order of work, for rank groups and for `plan`."""

import math
import time
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Integers, Reals
from ..model.spin_valve import SpinValve
from ..solvers.base import Context
from ..solvers.dispatch import solve
from ..solvers.ispi.solver import working_memory
from ..solvers.ispi.transfer import ALWAYS_KEPT_K, Size, row_count
from ..solvers.settings import IspiSettings
from .records import RECORD, Units

# The interpreter with NumPy and HDF5 before any work, and what two libraries add to it.
PROCESS_BYTES = 64 * 2.0**20
MPI_BYTES = 30 * 2.0**20
SCIPY_BYTES = 40 * 2.0**20
_STATIONARY_STEPS = 6
_STEPS_TO_PAY_FOR_PAGES = 30
_OVERHEAD_SECONDS = {b"ispi": 9e-4, b"analytic": 3e-4, b"sequential": 4e-4, b"cotunneling": 1e-3}
# A shorter unit, or a member with fewer rows, would spend its time waiting for the group.
_SHORTEST_SHARED_SECONDS, _FEWEST_ROWS = 0.5, 32


@dataclass(frozen=True)
class Rates:
    """Seconds for one entry of the transfer matrix in one step, and in the measurement."""

    step: float
    measurement: float
    stored_bytes: int

    def scaled(self, factor: float) -> "Rates":
        return Rates(self.step * factor, self.measurement * factor, self.stored_bytes)


NOMINAL = {"tree": Rates(1.15e-9, 2.7e-9, 12), "lapack": Rates(1e-6, 2.5e-5, 16)}


def measure_rates(kernel: str) -> Rates:
    """The nominal rates, scaled to this processor by timing one small unit."""
    K = 5 if kernel == "tree" else 3
    model = SpinValve(1, 1, 1, 0.2, 0.5, 0.5)
    context = Context(keep_rows=keeps_all_rows(kernel, None))  # as a large unit would
    timings = []
    for _ in range(25):
        start = time.thread_time()  # not the wall time: a login node is busy
        steps = solve(model, IspiSettings(1.5, K, kernel=kernel), context).diagnostics["iterations"]
        timings.append(time.thread_time() - start - _OVERHEAD_SECONDS[b"ispi"])
    nominal = NOMINAL[kernel]
    # The units that matter are larger, and an entry of theirs costs a fifth less.
    return nominal.scaled(0.8 * max(min(timings), 1e-3) / ispi_seconds(K, float(steps), nominal))


def ispi_seconds(K: Size, steps: Size, rates: Rates) -> Size:
    """Core-seconds of a unit, for numbers or arrays."""
    return row_count(K) * 4.0**K * (steps * rates.step + rates.measurement)


def _slices(units: Units) -> Reals:
    """K as the solver uses it; 1 for a unit with no spin sum."""
    return np.where(units["U"] != 0, np.maximum(units["K"], 1), 1).astype(float)


def _steps(units: Units) -> Reals:
    blocks = np.ceil(units["t_m_requested"] / np.where(units["K"] > 0, units["t_K"], 1))
    return np.where(np.isinf(blocks), _STATIONARY_STEPS, np.maximum(blocks - 2, 0))


def modes_states(units: Units) -> Reals:
    """The size of the modes solver's last truncation: a regression, good to a factor 3."""
    unit = units["gamma_left"] + units["gamma_right"]
    unit = np.where(unit > 0, unit / 2, 1)
    features = [
        np.ones(len(units)),
        np.log(np.abs(units["U"]) / unit + 0.05),
        np.log(units["temperature"] / unit + 0.1),
        np.log(1 + (np.abs(units["bias"]) / 2 + np.abs(units["epsilon0"])) / unit),
        np.log(np.maximum(units["tolerance"], 1e-12) / 1e-4),
    ]
    states = np.exp(np.array([9.1, 1.45, -1.45, -0.5, -0.45]) @ np.array(features))
    return np.where((units["method"] == b"modes") & (units["U"] != 0), np.minimum(states, 3e6), 0)


def unit_seconds(units: Units, rates: Rates) -> Reals:
    """The expected core-seconds of each unit."""
    seconds = np.full(len(units), _OVERHEAD_SECONDS[b"analytic"])
    for method, overhead in _OVERHEAD_SECONDS.items():
        seconds[units["method"] == method] = overhead
    steps = np.where(units["K"] > 0, _steps(units), 0)
    seconds += ispi_seconds(_slices(units), steps, rates) + 2e-5 * steps
    states = modes_states(units)
    return seconds + np.where(states > 0, 0.12 + 6e-6 * states, 0)


def matrix_bytes(units: Units, rates: Rates) -> Reals:
    """What storing every row takes; nothing where no row is used twice."""
    K = _slices(units)
    return np.where(_steps(units) > 1, row_count(K) * 4.0**K * rates.stored_bytes, 0)


def solver_memory(memory: float, ranks: int) -> float:
    """What is left of a rank's limit for the solver, less a margin for what is not counted."""
    return 0.92 * (memory - PROCESS_BYTES - MPI_BYTES * (ranks > 1))


def least_memory(K: int) -> float:
    return PROCESS_BYTES + working_memory(K)


def group_sizes(units: Units, rates: Rates, ranks: int, memory: float) -> Integers:
    """How many ranks share each unit.

    A unit is split until its rows fit in memory, and until it takes no more than a quarter of
    the campaign's run time, so that no rank is left waiting for one long unit.
    """
    seconds = unit_seconds(units, rates)
    room = np.maximum(solver_memory(memory, ranks) - working_memory(_slices(units)), 1)
    wanted = np.maximum(matrix_bytes(units, rates) / room, 4 * ranks * seconds / seconds.sum())
    # Powers of two pack without gaps as the groups get smaller.
    wanted = 2 ** np.ceil(np.log2(np.maximum(wanted, 1)))
    return np.clip(np.minimum(wanted, useful_ranks(units, rates)), 1, ranks).astype(np.int64)


def useful_ranks(units: Units, rates: Rates) -> Reals:
    """The most ranks that can work on each unit without wasting them."""
    most = np.maximum(row_count(_slices(units)) // _FEWEST_ROWS, 1)
    return np.where(unit_seconds(units, rates) > _SHORTEST_SHARED_SECONDS, most, 1)


def keeps_all_rows(kernel: str, given_memory: float | None) -> bool:
    """Whether every row that fits is kept: if the user named a limit, or rows are slow to make."""
    return given_memory is not None or kernel == "lapack"


def largest_kept_K(units: Units, share_of_ranks: Reals, keep_all: bool) -> int:
    """Units up to this K keep their rows.

    Touching fresh memory can cost as much as many steps of recomputing, so by default large
    rows are kept only where a rank will use the same buffer for enough steps.
    """
    K, steps = _slices(units), _steps(units) * share_of_ranks
    paying = (
        k for k in set(K.tolist()) if keep_all or steps[k <= K].sum() >= _STEPS_TO_PAY_FOR_PAGES
    )
    return int(max([ALWAYS_KEPT_K, *paying]))


def peak_memory(units: Units, rates: Rates, ranks: int, memory: float, keep_all: bool) -> float:
    """The largest resident size of a rank, under the limit `memory`."""
    sizes = group_sizes(units, rates, ranks, memory)
    kept = units["K"] <= largest_kept_K(units, sizes / ranks, keep_all)
    rows = kept * matrix_bytes(units, rates) / sizes
    solver = np.maximum(working_memory(_slices(units)) + rows, 900 * modes_states(units)).max()
    libraries = SCIPY_BYTES * np.isin(units["method"], [b"modes"]).any()
    libraries += MPI_BYTES * (ranks > 1)
    solver = min(solver, max(solver_memory(memory, ranks), 0))
    return PROCESS_BYTES + libraries + solver + 3 * archive_bytes(len(units))


def archive_bytes(count: float) -> float:
    return count * RECORD.itemsize


def describe_unit(K: int) -> str:
    if K > 100:
        return f"one unit has 10^{K * math.log10(16):.0f} entries"
    hours = ispi_seconds(K, _STATIONARY_STEPS, NOMINAL["tree"]) / 3600
    return f"one unit takes about {hours:.2g} core-hours and {format_bytes(least_memory(K))} a rank"


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PB"
