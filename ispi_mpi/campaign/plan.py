"""What a campaign will cost, and what to ask Slurm for."""

import math
from collections import Counter
from dataclasses import dataclass

from ..config.schema import Config
from ..solvers.registry import DEFAULT_METHOD
from .advice import alternatives, costliest
from .cost import Workload
from .memory import default_memory
from .work_units import archive_bytes, build_units, warnings_before_work

_START_UP_SECONDS = 0.4
_FIRST_TOUCH_SECONDS_A_BYTE = 0.5e-9
_TARGET_SECONDS = 3600.0
_LONG_SECONDS = 60.0
_CLUSTER_MEMORY = 2.0**31


@dataclass(frozen=True)
class Plan:
    """A prediction for `ranks` ranks, and a suggestion for a cluster. Bytes and seconds.

    For a long campaign, `costliest` says which work units take half of the time, and
    `alternatives` has changes of the config, each with the core seconds that it would leave.
    """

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
    notes: tuple[str, ...] = ()
    costliest: str = ""
    alternatives: tuple[tuple[str, float], ...] = ()


def make_plan(
    config: Config, ranks: int = 1, memory: float | None = None, allow_huge: bool = False
) -> Plan:
    units = build_units(config, allow_huge)
    work = Workload.of(config, units, measured=True)
    if memory:
        work.check_memory(memory)
    # This may be a login node, with less memory than a compute node has.
    limit = memory or max(default_memory(ranks), work.least_memory)
    total = float(work.cost.seconds.sum())

    def wall(count: int, each: float) -> float:
        longest = float((work.cost.seconds / work.group_sizes(count, each)).max())
        return _START_UP_SECONDS + max(total / count, longest)

    useful = float(work.cost.ranks.sum())
    many = int(min(2 ** math.ceil(math.log2(max(total / _TARGET_SECONDS, 1))), useful))
    many = max(many, min(int(total // 60), int(useful), 32), 1)
    allowance = memory or max(_CLUSTER_MEMORY, work.least_memory)
    # Where a unit finds its size as it goes, that size is not known in advance.
    needed = (
        allowance if work.cost.growth.any() else work.peak_memory(many, allowance, bool(memory))
    )
    of_default_method = units[units["method"] == DEFAULT_METHOD.name.encode()]
    peak = work.peak_memory(ranks, limit, bool(memory))
    is_long = total > _LONG_SECONDS
    return Plan(
        units=dict(Counter(method.decode() for method in units["method"].tolist())),
        kernel=DEFAULT_METHOD.kernels(of_default_method, config.options[DEFAULT_METHOD.name]),
        ranks=ranks,
        core_seconds=total,
        wall_seconds=wall(ranks, limit) + _FIRST_TOUCH_SECONDS_A_BYTE * peak,
        memory=peak,
        archive_bytes=archive_bytes(config),
        suggested_ranks=many,
        suggested_memory=1.25 * needed,
        suggested_seconds=2 * wall(many, allowance) + 600,
        warnings=tuple(warnings_before_work(config, units)),
        notes=tuple(method.note for method, _ in config.chosen if method.note),
        costliest=costliest(work) if is_long else "",
        alternatives=tuple(alternatives(work).items()) if is_long else (),
    )
