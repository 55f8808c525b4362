"""Adds a parameter, an observable or a method from outside the package."""

from .archive.records import RECORD
from .errors import InputError
from .legacy.names import LATER_QUANTITIES, gives_way
from .model.observables import DERIVED, OBSERVABLES, Derived, Observable, observables_of
from .model.parameters import PARAMETERS, SHORTHANDS, Parameter
from .solvers.interface.method import Method
from .solvers.interface.work_units import key_names, names_in
from .solvers.registry import METHODS, add_method

_GIVING_WAY = {q.name: q for q in (*PARAMETERS, *DERIVED) if q.name in LATER_QUANTITIES}


def register(*declarations: Parameter | Observable | Derived | Method) -> None:
    """Add parameters, observables and methods to configs, archives, tables and plots.

    Under MPI, call it on every rank.

    Parameters
    ----------
    *declarations
        Each is a `Parameter`, an `Observable`, a `Derived` or a `Method`. A method comes after the
        parameters and observables that it supports.

    Examples
    --------
    >>> import numpy
    >>> charge = ispi_mpi.Derived(
    ...     "charge", ispi_mpi.Dimension(), "n", sources=("n_up", "n_down"), formula=numpy.add
    ... )
    >>> ispi_mpi.register(charge)
    >>> "charge_p" in ispi_mpi.extrapolate("dot.h5").columns
    True
    """
    for declaration in declarations:
        if isinstance(declaration, Method):
            for column in set(declaration.columns) - _settings():
                _claim(column)
            add_method(declaration, gives_way(METHODS.get(declaration.name)))
        elif isinstance(declaration, Parameter):
            if declaration.default is None:
                raise InputError(f"{declaration.name} needs a default, for archives that lack it")
            _claim(declaration.name)
            PARAMETERS.add(declaration)
        elif isinstance(declaration, Observable):
            _check_observable(declaration)
            OBSERVABLES.add(declaration)
        elif isinstance(declaration, Derived):
            _claim(declaration.name)
            DERIVED.add(declaration)
        else:
            raise InputError(f"{declaration!r:.60} is no Parameter, Observable, Derived or Method")


def _settings() -> set[str]:
    """The columns of real numbers, which methods may share."""
    columns = {column for method in METHODS.values() for column in method.columns}
    real = {c for c in columns if c not in key_names(RECORD) or RECORD[c].kind == "f"}
    return real - {"t_K", "t_m_requested"}


def _claim(name: str) -> None:
    if name in _GIVING_WAY:
        PARAMETERS.withdraw(_GIVING_WAY[name])
        DERIVED.withdraw(_GIVING_WAY[name])
    declared = any(name in registry for registry in (PARAMETERS, OBSERVABLES, DERIVED))
    reserved = (*names_in(RECORD), *SHORTHANDS, *_settings(), "flag", "unit", "origin", "position")
    if declared or name in reserved:
        raise InputError(f"the name {name} is taken")


def _check_observable(observable: Observable) -> None:
    _claim(observable.name)
    if not observable.measure.isidentifier():
        raise InputError(f"{observable.name} needs the entry of `measure` that asks for it")
    if len({o.axis for o in (*observables_of(observable.measure), observable)} - {None}) > 1:
        raise InputError(f"the arrays of {observable.measure} must share one axis")
