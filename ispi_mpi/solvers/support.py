"""Which method has which model and which observable, in words for a refusal."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..model.notation import stated
from ..model.parameters import PARAMETERS, shifted, value_in
from .interface.method import Lack, Method, Points
from .interface.result import NOT_AVAILABLE as NOT_AVAILABLE  # importable from here too
from .registry import METHODS


class Unsupported(InputError):
    """A method lacks this model. In a list of methods, its results are then NaN."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def _advice(methods: Iterable[Method]) -> str:
    names = [method.name for method in methods]
    return f"use {' or '.join(names)}" if names else "no method has it"


def lacking_model(method: Method, lack: Lack, point: Points) -> Unsupported:
    """`point` has single numbers."""

    def is_able(other: Method) -> bool:
        lacks = (its for its in other.lacks(point, other.variants) if np.any(its.where))
        has_measure = lack.measure in ("", *other.measures)
        return has_measure and not any(its.measure in ("", lack.measure) for its in lacks)

    able = (other for other in METHODS.values() if other is not method and is_able(other))
    reason = f"{method.name} {lack.reason}"
    point = {**point, **shifted(point)}
    name = lack.parameter
    given = name and f", but here {name} = {stated(PARAMETERS[name], value_in(point, name))}"
    return Unsupported(f"method {reason}{given}: {_advice(able)}", reason)


def lacking_measure(methods: Iterable[Method], measure: str) -> str:
    able = (method for method in METHODS.values() if measure in method.measures)
    names = " and ".join(method.name for method in methods)
    return f"method {names} cannot measure {measure}: {_advice(able)}"
