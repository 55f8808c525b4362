"""One ISPI work unit, from the model to checked observables."""

import math

import numpy as np

from ...model.dot import Dot
from ..base import Checkpoint, Context, Result
from . import iteration
from .kernel import Kernel
from .lapack import LapackKernel
from .settings import IspiSettings
from .transfer import Size, TransferMatrix
from .tree import TreeKernel, preferred_build
from .window import Window

UNITARITY_TOLERANCE = 1e-7
ROUNDED_UP = "measured later than asked: t_m was rounded up to whole blocks, at least two"


def working_memory(K: Size) -> Size:
    """Bytes that every member needs besides stored rows: mixing history, indices, scratch."""
    return (2 * iteration.HISTORY + 10) * 16.0 * 4.0**K + 2e6


def kernel_in_use(requested: str) -> str:
    """The kernel that a request gets: LAPACK stands in where the tree was not compiled."""
    return "tree" if requested == "tree" and preferred_build() else "lapack"


def _kernel(window: Window, requested: str) -> Kernel:
    build = preferred_build() if requested == "tree" else None
    return TreeKernel(window, build) if build else LapackKernel(window)


def solve_ispi(dot: Dot, settings: IspiSettings, context: Context) -> Result:
    """Sum the path integral at one memory time and time step."""
    # At U = 0 the HS field vanishes, and one slice gives the same exact result as K.
    window = Window.build(dot, int(settings.K) if dot.U else 1, settings.dt)
    kernel = _kernel(window, settings.kernel)
    blocks = settings.blocks
    spare = context.memory - working_memory(window.K)
    reused = context.keep_rows and blocks not in (2, 3)
    matrix = TransferMatrix(window, kernel, context, spare if reused else 0)

    state = context.restore()
    if state is None:
        weights = kernel.block_weights()
        total = weights.sum().real
        state = Checkpoint(weights / total, 0, abs(total / window.row_sum - 1))
    resumed_at = state.steps
    if blocks is None:
        state, residual = iteration.fixed_point(matrix.apply, state, context)
    else:
        state, residual = iteration.propagate(matrix.apply, state, blocks - 2, context), 0.0
    shifts, row_error = matrix.measure(state.vector)

    unitarity = float(np.maximum(row_error, state.unitarity))
    problems = []
    if not unitarity <= UNITARITY_TOLERANCE:
        problems.append(f"row sums miss unitarity by {unitarity:.1e}")
    if not residual <= iteration.RESIDUAL_TOLERANCE:
        problems.append(f"no fixed point after {state.steps} steps (residual {residual:.1e})")
    values = dot.shifted_values(shifts[:2], shifts[2:])
    if not problems and not np.isfinite([*values.values()]).all():
        problems.append("the result is not finite")
    late = dot.U and blocks and blocks * settings.t_K > settings.t_m * (1 + 1e-9)
    return Result.of(
        values,
        diagnostics={
            "t_m": math.inf if blocks is None else blocks * settings.t_K,
            "iterations": state.steps,
            "resumed_at": resumed_at,
            "residual": residual,
            "unitarity": unitarity,
            "stored_fraction": matrix.stored_fraction,
            "kernel": kernel.name,
        },
        converged=not problems,
        message="; ".join(problems) or (ROUNDED_UP if late else ""),
    )
