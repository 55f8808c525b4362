"""The model of a fit as a plain function, for other people's optimisers and samplers."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Reals
from ..parallel.ranks import Ranks, on_all_ranks
from ..parallel.signals import Stopped, StopRequest
from ..solvers.registry import METHODS
from .data_entry import FEWEST_POINTS
from .keys import INSTRUMENT, MEASURED
from .patch import Effort
from .problem import FitProblem, load_problem
from .run import opened_batches
from .solutions import Solutions, Unsolved
from .surrogate import SurrogateMaker

# A larger error of the interpolation, over the largest value, gets a warning.
_TOLERATED = 3e-3

log = logging.getLogger(__name__)


class ModelFunction:
    """`ispi_mpi.model_function` documents it."""

    def __init__(
        self,
        measured: str,
        arguments: Sequence[str],
        units: Mapping[str, str],
        keys: Mapping[str, Any],
    ) -> None:
        if measured not in MEASURED:
            raise InputError(f"a model function gives {', '.join(MEASURED)}, not {measured!r:.60}")
        names = [arguments] if isinstance(arguments, str) else list(arguments)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        try:
            self.__signature__ = inspect.Signature(
                [inspect.Parameter(name, kind) for name in names]
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"the arguments must be different keys of model: {error}") from None
        if not names or names[0] in INSTRUMENT:
            raise InputError("the first argument must be a key of model, such as gate or bias")
        for name in sorted(set(names) & set(keys)):
            raise InputError(f"{name} is an argument, and has a fixed value too")
        for name in sorted(set(units) - {measured, *names}):
            raise InputError(f"{name} has a unit, but is neither measured nor an argument")
        self.__name__, self._units = measured, dict(units)
        self._sections = {key: keys[key] for key in ("method", *METHODS) if key in keys}
        self._fixed = {key: keys[key] for key in keys if key not in self._sections}

    def __call__(self, *values: Any, **named: Any) -> Reals:
        given = self.__signature__.bind(*values, **named).arguments
        first = next(iter(given))
        swept = [name for name in given if name == first or np.ndim(given[name])]
        arrays = np.broadcast_arrays(*(np.asarray(given[name]) for name in swept))
        shape, size = arrays[0].shape, arrays[0].size
        if not size:
            return np.zeros(shape)
        count = max(size, FEWEST_POINTS)
        table = {name: np.resize(array, count) for name, array in zip(swept, arrays)}
        table[self.__name__] = np.zeros(count)
        single = {
            name: f"{given[name]} {self._units.get(name, '')}"
            for name in given
            if name not in swept
        }
        data = {
            "table": table,
            "columns": {name: name for name in table},
            "units": {name: unit for name, unit in self._units.items() if name in table},
        }
        problem = load_problem(self._sections | {"data": [self._fixed | single | data]})
        if problem.unknowns:
            raise InputError(
                f"a model function has no guesses: make {problem.unknowns[0].name} an argument"
            )
        if len(problem.sets[0]) < count:
            raise InputError("the arguments of a model function must be finite")
        with StopRequest() as stop:
            found = on_all_ranks(lambda ranks: _evaluate(problem, ranks), stop, None, False)
        return found[:size].reshape(shape)


def _evaluate(problem: FitProblem, ranks: Ranks) -> Reals:
    (data,) = problem.sets
    try:
        with opened_batches(problem, ranks) as batches:
            solutions = Solutions(problem, batches)
            effort = Effort(solutions.tolerance, 0, [np.zeros(len(data))])
            found = SurrogateMaker(problem, solutions).solved(np.zeros(0), effort)
    except Stopped:
        raise KeyboardInterrupt from None
    except Unsolved as failure:
        raise InputError(f"the solver fails: {failure}") from None
    values, errors = (
        found.of_set(own * found.spreads, 1) for own in (found.residual, found.errors[1])
    )
    if found.flags:
        log.warning(f"unconverged work units: {len(found.flags)}, such as {found.flags[0]}")
    if errors.max() > _TOLERATED * np.abs(values).max():
        log.warning(f"the interpolation may be off by {errors.max() * data.unit.factor:.2g}")
    return values[np.argsort(data.order)] * data.unit.factor
