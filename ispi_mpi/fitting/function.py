"""The model of a fit as a plain function, for other people's optimisers and samplers."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arguments import has_unit
from ..config.yaml_input import Entry
from ..config.yaml_nodes import SCALAR, Node
from ..errors import InputError
from ..model.arrays import Reals
from ..model.laboratory import unit_of
from ..parallel.ranks import Ranks, on_all_ranks
from ..parallel.signals import Stopped, StopRequest
from ..solvers.registry import METHODS
from .column_units import split_factor
from .data_entry import FEWEST_POINTS
from .keys import INSTRUMENT, MEASURED, quantity_of
from .patch import Effort
from .problem import FitProblem, load_problem
from .readers.objects import array_and_unit, dimensions_of
from .run import opened_batches
from .solutions import Solutions, Unsolved
from .surrogate import SurrogateMaker
from .units import is_arbitrary, unit_named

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
        given = _with_common_dimensions(self.__signature__.bind(*values, **named).arguments)
        first = next(iter(given))
        numbers = {name: self._with_unit(name, value) for name, value in given.items()}
        swept = [name for name, (own, _) in numbers.items() if name == first or own.ndim]
        shape = np.broadcast_shapes(*(own.shape for own, _ in numbers.values()))
        masks = [np.broadcast_to(np.ma.getmaskarray(own), shape) for own, _ in numbers.values()]
        is_masked, found = np.any(masks, axis=0), np.zeros(shape)
        if size := (~is_masked).sum():
            count = max(size, FEWEST_POINTS)
            table = {
                name: np.resize(np.broadcast_to(numbers[name][0], shape)[~is_masked], count)
                for name in swept
            }
            single = {n: f"{own} {unit}" for n, (own, unit) in numbers.items() if n not in swept}
            units = {name: numbers[name][1] for name in swept}
            found[~is_masked] = self._solved(table, units, single)[:size]
        has_mask = is_masked.any() or any(map(np.ma.isMaskedArray, given.values()))
        return np.ma.array(found, mask=is_masked) if has_mask else found

    def _declared(self, name: str) -> tuple[float, str]:
        """The factor and the unit in `units`."""
        if not self._units.get(name):
            return 1.0, ""
        entry = Entry(Node(SCALAR, str(self._units[name]), 0), name, "")
        return split_factor(quantity_of(name), entry)

    def _with_unit(self, name: str, value: Any) -> tuple[np.ndarray, str]:
        """An argument that brings a unit of its own keeps its meaning."""
        (numbers, own), (factor, declared) = array_and_unit(name, value), self._declared(name)
        if not own and not has_unit(value):  # text, such as an alignment, stays as it is
            return numbers if factor == 1 else numbers * factor, declared
        # A bare slope of the background is per declared unit, so that one is kept if it can be.
        units = [unit_named(quantity_of(name), text) for text in (own, declared)]
        if units[0] and units[1] and units[0].is_field == units[1].is_field:
            return numbers * (units[1].factor / units[0].factor), declared
        return numbers, own

    def _solved(
        self, table: dict[str, Any], units: dict[str, str], single: dict[str, str]
    ) -> Reals:
        count, (factor, unit) = len(next(iter(table.values()))), self._declared(self.__name__)
        if is_arbitrary(unit):  # as in a fit, that is `scale` times the model in its usual unit
            unit = unit_of(MEASURED[self.__name__]).text
        table = table | {self.__name__: np.zeros(count)}
        data = {
            "table": table,
            "columns": {name: name for name in table},
            "units": {name: own for name, own in (units | {self.__name__: unit}).items() if own},
        }
        problem = load_problem(self._sections | {"data": [self._fixed | single | data]})
        if problem.unknowns:
            raise InputError(
                f"a model function has no guesses: make {problem.unknowns[0].name} an argument"
            )
        if len(problem.sets[0]) < count:
            raise InputError("the arguments of a model function must be finite")
        with StopRequest(passes_on_sigterm=True) as stop:
            return on_all_ranks(lambda ranks: _evaluate(problem, ranks), stop, None, False) / factor


def _with_common_dimensions(given: dict[str, Any]) -> dict[str, Any]:
    """The arrays of xarray go together by the names of their dimensions, and not by their shape."""
    labelled = {name: value for name, value in given.items() if dimensions_of(value)}
    if len(labelled) < 2:
        return given
    import xarray

    try:
        arrays = xarray.broadcast(*xarray.align(*labelled.values(), join="exact"))
    except ValueError as error:
        raise InputError(f"the arguments do not go together: {error}") from None
    return given | dict(zip(labelled, arrays))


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
