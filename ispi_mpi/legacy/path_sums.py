"""What `solvers.ispi.solver` had up to release 1.3, when every kernel computed every entry."""

from dataclasses import replace

from ..solvers.interface.context import Context
from ..solvers.ispi.kernels.window import Window
from ..solvers.ispi.path_sum import UNITARITY_TOLERANCE, Sum, full_sum
from ..solvers.ispi.settings import IspiSettings
from ..solvers.ispi.speeds import kernel_in_use
from ..solvers.ispi.transfer import working_memory

__all__ = ["UNITARITY_TOLERANCE", "kernel_in_use", "sum_paths", "working_memory"]


def sum_paths(window: Window, settings: IspiSettings, context: Context) -> Sum:
    total = full_sum([window], kernel_in_use(settings.kernel), settings, context)
    return replace(total, shifts=total.shifts[0])
