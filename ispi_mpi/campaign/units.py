"""Expands a config into its work units."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model.arrays import Reals
from ..model.rounding import significant
from ..model.spin_valve import PARAMETERS
from ..solvers.ispi.memory_times import (
    AUTO_COUNT,
    auto_memory_times,
    first_release_memory_times,
    fitted_to,
)
from ..solvers.settings import LARGEST_K, check_time_step
from . import cost
from .axis import Axis, located
from .config import Config, IspiGrid
from .records import Units, blank_units, columns, keys

# Beyond these a campaign is almost surely a slip of the finger; --allow-huge lifts them.
MOST_UNITS = 2_000_000
LARGEST_ROUTINE_K = 12
MOST_UNITS_EVER = 50_000_000


def build_units(config: Config, allow_huge: bool = False, begun: Units | None = None) -> Units:
    """Every unit of a config, each once. An infeasible config is refused before it is expanded.

    `begun` are the units of the archive that is resumed.
    """
    _check_size(config, allow_huge)
    points = physical_points(config)
    parts = []
    for method in config.methods:
        points["method"] = method
        if method == "ispi":
            parts += [_ispi_units(points, config.ispi, t_m, begun) for t_m in config.ispi.t_m]
        elif method == "analytic":
            parts.append(_times(points, order=np.array(config.orders)))
        elif method == "modes":
            parts.append(_times(points, tolerance=np.array([config.tolerance])))
        else:
            parts.append(points.copy())
    return _distinct(np.concatenate(parts))


def _distinct(units: Units) -> Units:
    first: dict[bytes, int] = {}
    for row, key in enumerate(keys(units)):
        first.setdefault(key, row)
    return units if len(first) == len(units) else units[list(first.values())]


def shard_numbers(units: Units, count: int) -> NDArray:
    """The shard of each unit: physical points in turn, so that each shard can be analysed."""
    points = significant(columns(units, PARAMETERS))
    return np.unique(points, axis=0, return_inverse=True)[1].ravel() % min(count, len(units) + 1)


def shard(units: Units, index: int, count: int) -> Units:
    return units[shard_numbers(units, count) == index]


def physical_points(config: Config) -> Units:
    """A blank unit for each point and alignment."""
    parts = [sweep.columns() for sweep in config.sweeps]
    points = blank_units(sum(sweep.count for sweep in config.sweeps))
    for name in parts[0]:
        points[name] = np.concatenate([part[name] for part in parts])
    return points


def _times(units: Units, **settings: NDArray) -> Units:
    """Each unit with each setting; the arrays run along their last axis together."""
    width = next(iter(settings.values())).shape[-1]
    product = np.repeat(units, width)
    for name, values in settings.items():
        product[name] = np.broadcast_to(values, (len(units), width)).ravel()
    return product


def _automatic(points: Units, t_m: float, begun: Units | None) -> Reals:
    parameters = {name: points[name] for name in PARAMETERS}

    def grid(rule: Callable[[dict], Reals]) -> Reals:
        return rule(parameters) if math.isinf(t_m) else fitted_to(t_m, rule(parameters))

    memory_times = grid(auto_memory_times)
    if begun is not None and len(begun):
        earlier = grid(first_release_memory_times)
        differs = np.flatnonzero((earlier != memory_times).any(axis=1))
        held = begun.copy()
        held["K"] = 0
        known = set(keys(held))

        def found(times: Reals) -> NDArray:
            sought = _times(points[differs], t_K=times[differs])
            sought["t_m_requested"] = t_m
            return np.reshape([key in known for key in keys(sought)], (-1, AUTO_COUNT)).sum(axis=1)

        resumed = differs[found(earlier) > np.maximum(found(memory_times), AUTO_COUNT // 2)]
        memory_times[resumed] = earlier[resumed]
    return memory_times


def _ispi_units(points: Units, grid: IspiGrid, t_m: float, begun: Units | None) -> Units:
    units = _times(points, t_K=grid.t_K.values() if grid.t_K else _automatic(points, t_m, begun))
    units["t_m_requested"] = t_m
    if grid.t_K and grid.dt:
        slices = _slices_from_steps(grid.t_K, grid.dt)
        units = _times(units, K=np.tile(slices, (len(points), 1)))
    else:
        slices = grid.K.values()
        if np.any(slices % 1):
            grid.K.entry.fail("this range of K has values that are not whole")
        units = _times(units, K=slices)
    kick = np.abs(units["U"]) * units["t_K"] / units["K"]
    if grid.t_K is None:  # the user did not ask for these pairs of a long t_K and a small K
        return units[kick < math.pi]
    worst = units[np.argmax(kick)]
    with located((grid.dt or grid.t_K).entry):
        check_time_step(float(worst["U"]), float(worst["t_K"]), int(worst["K"]))
    return units


def _slices_from_steps(memory_times: Axis, steps: Axis) -> Reals:
    ratios = memory_times.values()[:, None] / steps.values()
    slices = np.round(ratios)
    for i, j in np.argwhere(np.abs(ratios - slices) > 1e-6 * ratios)[:1]:
        steps.entry.fail(
            f"t_K/dt = {memory_times.values()[i]:g}/{steps.values()[j]:g} is not a whole number"
        )
    return slices


def _check_size(config: Config, allow_huge: bool) -> None:
    grid = config.ispi
    resolution = grid.dt or grid.K
    per_method = {
        "ispi": (grid.t_K.count if grid.t_K else AUTO_COUNT) * resolution.count * len(grid.t_m),
        "analytic": len(config.orders),
    }
    per_point = sum(per_method.get(method, 1) for method in config.methods)
    count = per_point * sum(sweep.count for sweep in config.sweeps)
    if count > (MOST_UNITS_EVER if allow_huge else MOST_UNITS):
        axes = [axis for sweep in config.sweeps for axis in sweep.axes.values()]
        sizes = [(a.count, a.entry) for a in [*axes, grid.t_K or resolution, resolution]]
        sizes += [(sweep.row_count, sweep.origin) for sweep in config.sweeps]
        shown = float(min(count, 10**300))
        cure = "use fewer values" + (", or --allow-huge" if count <= MOST_UNITS_EVER else "")
        max(sizes, key=lambda size: size[0])[1].fail(
            f"this sweep has {shown:.3g} work units, whose archive alone would take "
            f"{cost.format_bytes(cost.archive_bytes(shown))}; the limit is {MOST_UNITS:,}: {cure}"
        )
    if "ispi" not in config.methods:
        return
    K = round(grid.t_K.largest / min(grid.dt.given) if grid.t_K and grid.dt else grid.K.largest)
    if (LARGEST_K if allow_huge else LARGEST_ROUTINE_K) < K:
        cure = "lower it" + (", or use --allow-huge" if K <= LARGEST_K else "")
        resolution.entry.fail(f"K = {K} is not feasible: {cost.describe_unit(K)}; {cure}")


def check_memory(units: Units, memory: float) -> None:
    """Raise `InputError` if a rank cannot hold the vectors of the largest unit."""
    K = int(units["K"][units["U"] != 0].max(initial=0))
    needed = cost.least_memory(K)
    if needed > memory:
        raise InputError(
            f"each rank needs at least {cost.format_bytes(needed)}{f' at K = {K}' if K else ''}, "
            f"but has {cost.format_bytes(memory)}: raise --memory, or use fewer ranks a node"
        )
