"""What a campaign will cost, and what to ask Slurm for."""

import math
from collections import Counter
from dataclasses import dataclass

from ..solvers.ispi.solver import kernel_in_use
from . import cost
from .advice import warnings_before_work
from .config import Config
from .memory import default_memory
from .units import build_units, check_memory

_START_UP_SECONDS = 0.4
_FIRST_TOUCH_SECONDS_A_BYTE = 0.5e-9
_TARGET_SECONDS = 3600.0
_CLUSTER_MEMORY = 2.0**31


@dataclass(frozen=True)
class Plan:
    """A prediction for `ranks` ranks, and a suggestion for a cluster. Bytes and seconds."""

    units: dict[str, int]
    kernel: str
    ranks: int
    core_seconds: float
    wall_seconds: float
    memory: float
    archive_bytes: float
    suggested_ranks: int
    suggested_memory: float
    suggested_seconds: float
    warnings: tuple[str, ...] = ()


def make_plan(
    config: Config, ranks: int = 1, memory: float | None = None, allow_huge: bool = False
) -> Plan:
    units = build_units(config, allow_huge)
    limit = memory or default_memory(ranks)
    least = cost.least_memory(int(units["K"].max()))
    if memory:
        check_memory(units, memory)
    limit = max(limit, least)  # this may be a login node, with less than a compute node has
    kernel = kernel_in_use(config.ispi.kernel)
    rates = cost.measure_rates(kernel)
    seconds = cost.unit_seconds(units, rates)
    total = float(seconds.sum())

    def wall(count: int, each: float) -> float:
        longest = float((seconds / cost.group_sizes(units, rates, count, each)).max())
        return _START_UP_SECONDS + max(total / count, longest)

    useful = float(cost.useful_ranks(units, rates).sum())
    many = int(min(2 ** math.ceil(math.log2(max(total / _TARGET_SECONDS, 1))), useful))
    many = max(many, min(int(total // 60), int(useful), 32), 1)
    allowance = memory or max(_CLUSTER_MEMORY, least)
    keep_all = cost.keeps_all_rows(kernel, memory)
    needed = cost.peak_memory(units, rates, many, allowance, keep_all)
    if "modes" in config.methods:  # its size is not known in advance
        needed = allowance
    peak = float(cost.peak_memory(units, rates, ranks, limit, keep_all)) + config.memory
    return Plan(
        units=dict(Counter(method.decode() for method in units["method"].tolist())),
        kernel=kernel,
        ranks=ranks,
        core_seconds=total,
        wall_seconds=wall(ranks, limit) + _FIRST_TOUCH_SECONDS_A_BYTE * peak,
        memory=peak,
        archive_bytes=cost.archive_bytes(len(units)),
        suggested_ranks=many,
        suggested_memory=1.25 * (needed + config.memory),
        suggested_seconds=2 * wall(many, allowance) + 600,
        warnings=warnings_before_work(units),
    )
