"""Which method has which model and which observable, in words for a refusal."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..model.notation import stated
from ..model.parameters import PARAMETERS, shifted, value_in
from .interface.method import Lack, Method, Options, Points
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


def lacking_model(method: Method, lack: Lack, point: Points, settings: Options) -> Unsupported:
    """`point` has single numbers, and `settings` the values of the method's key columns."""

    def is_able(other: Method, settings: Options) -> bool:
        lacks = (its for its in other.lacks(point, settings) if np.any(its.where))
        has_measure = lack.measure in ("", *other.measures)
        return has_measure and not any(its.measure in ("", lack.measure) for its in lacks)

    def without(key: str) -> Options:
        return method.variants | {name: settings[name] for name in settings if name != key}

    # If a setting is the cause, another method would only help by ignoring it.
    if blamed := [key for key in settings if is_able(method, without(key))]:
        advice = f"leave out {blamed[0].removesuffix('_requested')}"
    else:
        others = (other for other in METHODS.values() if other is not method)
        advice = _advice(other for other in others if is_able(other, other.variants))
    reason = f"{method.name} {lack.reason}"
    point = {**point, **shifted(point)}
    name = lack.parameter
    given = name and f", but here {name} = {stated(PARAMETERS[name], value_in(point, name))}"
    return Unsupported(f"method {reason}{given}: {advice}", reason)


def lacking_measure(methods: Iterable[Method], measure: str) -> str:
    able = (method for method in METHODS.values() if measure in method.measures)
    names = " and ".join(method.name for method in methods)
    return f"method {names} cannot measure {measure}: {_advice(able)}"
