"""The solver's results at the points that a fit asks for, by way of the archive."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from ..analysis.grouping import samples_of
from ..archive.writer import ArchiveWriter
from ..campaign.work_units import build_units
from ..config.schema import Config
from ..config.sweeps import Sweep
from ..model.arrays import Reals
from ..model.observables import BASIC, OBSERVABLES
from ..model.parameters import colder_lead, value_in
from ..model.rounding import significant
from ..parallel.batches import Batches
from ..parallel.ranks import Ranks
from ..solvers.interface.reduction import Estimate
from ..solvers.interface.result import NEXT_ORDER
from ..solvers.interface.work_units import describe, fields_of, parameter_names
from .problem import FitProblem, Points, Scan


class Unsolved(Exception):
    """The solver has no number for a point. The text says which, and why."""


class Question(NamedTuple):
    scan: Scan
    points: Points
    observables: tuple[str, ...]


class Answer(NamedTuple):
    """A row for each point and a column for each observable; `flags` are those of all points."""

    values: Reals
    errors: Reals
    flags: list[str]


@contextmanager
def opened_batches(
    problem: FitProblem, ranks: Ranks, archive: str | None = None, progress: str = "none",
    retry_failed: bool = False,
) -> Iterator[Batches]:  # fmt: skip
    """Open the archive of a fit, or a temporary one if it has none."""
    with ExitStack() as stack:
        path = archive or Path(stack.enter_context(TemporaryDirectory()), "fit.h5")
        writer = stack.enter_context(ArchiveWriter(path, ranks.stop.check))
        stack.enter_context(problem.config.notation.in_messages())
        yield Batches(ranks, writer, problem.config, progress, retry_failed)


class Solutions:
    def __init__(self, problem: FitProblem, batches: Batches) -> None:
        self._problem, self.batches = problem, batches
        self._grid = problem.config.grids[problem.method.name]

    @property
    def tolerance(self) -> float:
        """The config's tolerance or the method's default; zero if the method has none."""
        values = self._grid.columns.get("tolerance")
        return values.given[0] if values else 0.0

    def answers(self, questions: Sequence[Question], tolerance: float) -> list[Answer]:
        """Solve the questions. Those that need the same entries of `measure` share a batch."""
        batches: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for index, question in enumerate(questions):
            measures = {OBSERVABLES[name].measure for name in question.observables} - {""}
            batches[tuple(measures)].append(index)
        found: dict[int, Answer] = {}
        for request, own in batches.items():
            found |= zip(own, self._batch([questions[i] for i in own], request, tolerance))
        return [found[index] for index in range(len(questions))]

    def _config(self, sweeps: list[Sweep], request: tuple[str, ...], tolerance: float) -> Config:
        method = self._problem.method
        if lacking := set(request) - set(method.measures):
            sweeps[0].origin.fail(f"method {method.name} cannot measure {min(lacking)}")
        config = replace(self._problem.config, sweeps=tuple(sweeps), request=dict.fromkeys(request))
        return (
            config.with_setting(method.name, "tolerance", tolerance) if self.tolerance else config
        )

    def _batch(
        self, questions: list[Question], request: tuple[str, ...], tolerance: float
    ) -> list[Answer]:
        sweeps = [_sweep(question) for question in questions]
        config = self._config(sweeps, request, tolerance)
        units = build_units(config)
        wanted, archive = self.batches.compute(config, units), self.batches.archive
        stored = archive.units[wanted.rows]
        samples = {"": samples_of(stored, stored, BASIC)}
        for measure, (number, rows) in wanted.records.items():
            table = archive.measured[number]
            names = tuple(observable.name for observable in table.observables)
            samples[measure] = samples_of(
                archive.units_of(table)[rows], table.index[rows], names, measure
            )

        parameters, rows_of = parameter_names(units.dtype), defaultdict(list)
        for row, key in enumerate(_identities(fields_of(units), parameters)):
            rows_of[key].append(row)
        answers = []
        for question, sweep in zip(questions, sweeps):
            groups = [rows_of[key] for key in _identities(sweep.columns(), parameters)]
            results = np.zeros((2, len(groups), len(question.observables)))
            flags: list[str] = []
            for column, name in enumerate(question.observables):
                own = samples[OBSERVABLES[name].measure]
                for point, group in enumerate(groups):
                    estimate = self._problem.method.reduce(own, group, "plateau")
                    place = own.names.index(name)
                    results[:, point, column] = estimate.values[place], estimate.errors[place]
                    flags += _flags(estimate, place, units[group[0]])
            answers.append(Answer(results[0], np.nan_to_num(results[1], posinf=0), flags))
        return answers


def _sweep(question: Question) -> Sweep:
    scan, points, _ = question
    if np.min(colder_lead(points)) < 0:
        raise Unsolved("temperature_difference puts a lead below zero")
    columns = np.broadcast_arrays(*map(np.atleast_1d, points.values()))
    rows = {name: significant(column) for name, column in zip(points, columns)}
    return Sweep.of_rows(rows, scan.alignment, scan.data.place)


def _identities(columns: Mapping[str, np.ndarray], parameters: tuple[str, ...]) -> list[tuple]:
    alignments = columns["alignment"]
    fields = (np.broadcast_to(value_in(columns, n), alignments.shape).tolist() for n in parameters)
    return list(zip(alignments.tolist(), *fields))


def _flags(estimate: Estimate, place: int, unit: np.void) -> list[str]:
    # Most of a diamond is in blockade. Whether a series suits the data is judged on the whole fit.
    flags = [flag for flag in estimate.flags if not flag.startswith(NEXT_ORDER)]
    if not flags and not np.isfinite(estimate.errors[place]):
        flags = ["no error bar"]
    if not np.isfinite(estimate.values[place]):
        raise Unsolved(f"{describe(unit)}: {'; '.join(flags)}")
    return [f"{describe(unit)}: {'; '.join(flags)}"] if flags else []
