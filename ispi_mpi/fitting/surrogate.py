"""All traces near one set of values: the model that SciPy's least squares is run on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..model.arrays import Reals
from .coordinates import Coordinates
from .patch import Effort, Patch
from .problem import Problem
from .solutions import Solutions
from .traces import Trace, traces_of

Residuals = Callable[[Reals], Reals]


@dataclass(frozen=True)
class Surrogate:
    """Residuals run through the traces in turn, and are divided by the data's `spreads`."""

    x: Reals
    effort: Effort
    patches: Sequence[Patch]

    def residuals(self, traces: Sequence[Trace] = ()) -> Residuals:
        """As a function of the coordinates. `traces` may have only some rows of each patch's."""
        parts = [_residuals(p, t) for p, t in zip(self.patches, traces or self.traces)]
        return lambda x: np.concatenate([part(x) for part in parts])

    @property
    def traces(self) -> list[Trace]:
        return [patch.trace for patch in self.patches]

    def _joined(self, field: Callable[[Trace], np.ndarray]) -> np.ndarray:
        return np.concatenate([field(trace)[trace.rows] for trace in self.traces])

    @cached_property
    def spreads(self) -> Reals:
        return self._joined(lambda trace: trace.data.spreads)

    @cached_property
    def set_numbers(self) -> np.ndarray:
        return self._joined(lambda trace: np.full(len(trace.data), trace.data.number))

    def by_trace(self, values: Reals) -> list[Reals]:
        return np.split(values, np.cumsum([len(trace) for trace in self.traces])[:-1])

    def of_set(self, values: Reals, number: int) -> Reals:
        """In the order of the set's own rows."""
        rows = np.concatenate([trace.rows for trace in self.traces if trace.data.number == number])
        return values[self.set_numbers == number][np.argsort(rows)]

    @cached_property
    def residual(self) -> Reals:
        """At its own coordinates, where nothing is extrapolated."""
        return self.residuals()(self.x)

    @cached_property
    def errors(self) -> Reals:
        """Of each residual: a row for the solver's, and one for the interpolation's."""
        return np.concatenate([patch.errors() for patch in self.patches], axis=1) / self.spreads

    @property
    def flags(self) -> list[str]:
        return list(
            dict.fromkeys(f for p in self.patches for f in (*p.sampling.flags, *p.step_flags))
        )

    def disturbed(self, seed: int) -> "Surrogate":
        random = np.random.default_rng(seed)
        return replace(self, patches=[patch.disturbed(random) for patch in self.patches])


def _residuals(patch: Patch, trace: Trace) -> Residuals:
    readings, spreads = trace.data.readings[trace.rows], trace.data.spreads[trace.rows]

    # A Jacobian changes one coordinate at a time, and many leave this trace's signal as it is.
    @lru_cache(len(patch.acting) + 2)
    def signal(x: tuple[float, ...]) -> Reals:
        return patch.signal(np.array(x), trace)

    def residuals(x: Reals) -> Reals:
        acting = np.zeros(len(x))
        acting[patch.acting] = x[patch.acting]
        return (patch.reading(x, trace, signal(tuple(acting))) - readings) / spreads

    return residuals


class Surveyor:
    """Makes surrogates. The work units of all traces go into common batches."""

    def __init__(self, problem: Problem, solutions: Solutions) -> None:
        self.problem, self.solutions = problem, solutions
        self.coordinates = Coordinates(problem)
        self._traces = [trace for data in problem.sets for trace in traces_of(data)]

    def solved(self, x: Reals, effort: Effort, allowed: Sequence[Reals]) -> Surrogate:
        """`allowed` has the interpolation's error for each reading of each data set."""
        method = self.problem.method
        patches = [
            Patch(trace, self.coordinates, method, x, effort, allowed[trace.data.number - 1])
            for trace in self._traces
        ]
        while waiting := [patch for patch in patches if patch.sampling.wanted]:
            questions = [patch.question(patch.sampling.wanted_points) for patch in waiting]
            for patch, answer in zip(waiting, self.solutions.answers(questions, effort.tolerance)):
                patch.sampling.add(answer)
        return Surrogate(x, effort, patches)

    def take_steps(self, surrogate: Surrogate) -> None:
        """Lets it hold away from its own coordinates."""
        steps = [list(patch.steps()) for patch in surrogate.patches]
        questions = [
            p.question(step.points) for p, own in zip(surrogate.patches, steps) for step in own
        ]
        answers = iter(self.solutions.answers(questions, surrogate.effort.tolerance))
        for patch, own in zip(surrogate.patches, steps):
            patch.take_steps(own, [next(answers) for _ in own])
