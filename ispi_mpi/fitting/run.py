"""One fit, from the config to the result and its files, on every rank."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..archive.writer import ArchiveWriter
from ..errors import InputError
from ..model.arrays import Reals
from ..parallel.batches import Batches
from ..parallel.ranks import Ranks, on_all_ranks
from ..parallel.signals import Stopped, StopRequest
from .best_config import best_config
from .coordinates import Coordinates
from .curves import FittedSet
from .data_set import DataSet
from .diagnosis import diagnose
from .problem import FitProblem, load_problem
from .report import Fit, FittedValue, check_output
from .scans import curves_of, keys_of_curves
from .search import Ending, Search
from .solutions import Solutions, Unsolved
from .surrogate import Surrogate, SurrogateMaker, rms

_VALUES_IN_A_LINE = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitJob:
    """What to fit; `ispi_mpi.fit` documents the fields.

    The caller's `outputs`, of which `picture` is one, are checked before the work.
    """

    config: Mapping[str, Any] | str | os.PathLike[str]
    archive: str | None
    memory: float | None = None
    retry_failed: bool = False
    progress: str = "auto"
    mpi: bool | None = None
    outputs: tuple[str, ...] = ()
    picture: str | None = None


def run_fit(job: FitJob, stop: StopRequest, deliver: Callable[[Fit], None] | None = None) -> Fit:
    """Collective under MPI. Every rank returns the fit, or raises `Stopped` or an `InputError`.

    `deliver` is called on rank 0 alone.
    """

    def lead(ranks: Ranks) -> Fit | Stopped:
        problem = load_problem(job.config)
        _check_files(job, problem)
        try:
            with opened_batches(
                problem, ranks, job.archive, job.progress, job.retry_failed
            ) as batches:
                fit = _fit(problem, batches, stop, job.progress != "none")
        except Stopped as stopped:
            if job.archive:
                log.warning(f"stopped by {stopped}; the same command resumes")
            return stopped
        if deliver:
            deliver(fit)
        return fit

    outcome = on_all_ranks(lead, stop, job.memory, job.mpi)
    if isinstance(outcome, Stopped):
        raise outcome
    return outcome


@contextmanager
def opened_batches(
    problem: FitProblem, ranks: Ranks, archive: str | None = None, progress: str = "none",
    retry_failed: bool = False,
) -> Iterator[Batches]:  # fmt: skip
    """Without an archive, into one that is not kept."""
    with ExitStack() as stack:
        path = archive or Path(stack.enter_context(TemporaryDirectory()), "fit.h5")
        writer = stack.enter_context(ArchiveWriter(path, ranks.stop.check))
        stack.enter_context(problem.config.notation.in_messages())
        yield Batches(ranks, writer, problem.config, progress, retry_failed)


def _check_files(job: FitJob, problem: FitProblem) -> None:
    paths = [check_output("an output", output, problem.inputs) for output in job.outputs]
    resolved = [path.resolve() for path in (*paths, *[Path(job.archive or "")] * bool(job.archive))]
    for path in (path for path in resolved if resolved.count(path) > 1):
        raise InputError(f"{path} is named for two outputs")
    if job.picture is not None:
        from ..analysis.plots.style import check_format

        check_format(job.picture)


def _fit(problem: FitProblem, batches: Batches, stop: StopRequest, reports: bool) -> Fit:
    for data in (data for data in problem.sets if not np.ptp(data.column(data.slope_key))):
        data.origin.fail(f"no column of {data.source} sweeps a key of model, such as gate or bias")
    points = sum(map(len, problem.sets))
    if points <= len(problem.unknowns):
        raise InputError(f"{points} points cannot fix {len(problem.unknowns)} free values")
    start, maker = time.monotonic(), SurrogateMaker(problem, Solutions(problem, batches))

    def report(stage: str, current: Surrogate) -> None:
        if reports:
            values = _progress(problem, maker.coordinates.values(current.x), current)
            seconds = time.monotonic() - start
            log.info(f"{stage} after {seconds:.1f} s and {batches.computed} units: {values}")

    try:
        ending = Search(maker, report, stop.check).run()
    except Unsolved as failure:
        raise InputError(f"the solver fails at or next to the guess: {failure}") from None
    return _result(problem, maker.coordinates, ending)


def _progress(problem: FitProblem, free: Reals, current: Surrogate) -> str:
    *_, residual = _residuals(problem, current, "")
    parts = [f"rms {residual.value:.3g} {residual.unit}"]
    for unknown, value in zip(problem.unknowns[:_VALUES_IN_A_LINE], free):
        parts.append(f"{unknown.label} {value * unknown.unit.factor:.5g} {unknown.unit.text}")
    return ", ".join(map(str.strip, parts))


def _result(problem: FitProblem, coordinates: Coordinates, ending: Ending) -> Fit:
    best, found = ending.best, diagnose(problem, coordinates, ending)
    free = coordinates.values(best.x)
    failures = [failure.partition(":")[0] for failure in found.failures]
    values = tuple(
        FittedValue(
            u.name, u.data, float(value * u.unit.factor), float(error * u.unit.factor), u.unit.text,
            "; ".join(flags + failures),
        )
        for u, value, error, flags in zip(problem.unknowns, free, found.errors, found.flags)
    )  # fmt: skip
    return Fit(
        values,
        found.correlation,
        tuple(_residuals(problem, best, "; ".join(found.failures + found.cautions))),
        not found.failures,
        best_config(problem, best.scans, free),
        tuple(_fitted_set(data, best) for data in problem.sets),
        problem.method.name,
        problem.inputs,
    )


def _fitted_set(data: DataSet, best: Surrogate) -> FittedSet:
    units = {key: data.values[name].unit for key, name in data.swept.items()}
    model = data.readings + best.of_set(best.residual, data.number) * data.spreads
    labels = keys_of_curves(data)
    return FittedSet(
        data.number, data.source, data.measured, units | {data.measured: data.unit},
        {key: data.column(key) * unit.factor for key, unit in units.items()},
        data.readings * data.unit.factor, model * data.unit.factor,
        [key for key in data.swept if key not in labels], list(curves_of(data, labels)),
    )  # fmt: skip


def _residuals(problem: FitProblem, best: Surrogate, flag: str) -> Iterator[FittedValue]:
    """Currents and conductances have no common unit, so then each set has a row of its own."""
    stored, unit = best.residual * best.spreads, problem.sets[0].unit
    if len({data.measured == "I" for data in problem.sets}) == 1:
        yield FittedValue("rms", 0, rms(stored) * unit.factor, np.nan, unit.text, flag)
        return
    for data in problem.sets:
        own = rms(best.of_set(stored, data.number)) * data.unit.factor
        yield FittedValue("rms", data.number, own, np.nan, data.unit.text, "")
    yield FittedValue("rms", 0, rms(best.residual), np.nan, "noise", flag)
