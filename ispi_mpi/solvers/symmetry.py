"""Points that a symmetry of the valve relates, so that one result gives the others.

Three mirrors commute, and each is its own inverse. So a symmetry is a set of them, and the one
that relates two points is the exclusive or of those that take each to a common form.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import IntFlag
from typing import Any

import numpy as np

from ..model.arrays import Integers
from ..model.observables import BASIC, observables_of
from ..model.parameters import BASIC_PARAMETERS, any_tilt, value_in
from ..model.parts.catalogue import has_any_part, part_parameters
from ..model.rounding import significant
from .interface.result import Result
from .interface.work_units import WorkUnits, fields_of, parameter_names


class Mirror(IntFlag):
    """What is exchanged. With none of them, two points have the very same dot."""

    CHARGE = 1  # particles and holes
    LEADS = 2  # left and right
    SPIN = 4  # up and down


# In place of a `Mirror`, for a work unit that is no image.
SOLVED = -1
# The parameters whose images are known. A point with any other has no symmetry.
_KNOWN = (
    *BASIC_PARAMETERS, "angle", "zeeman_x", "zeeman_y", "temperature_difference", "exchange_left",
    "exchange_right",
)  # fmt: skip
# For each mirror: the columns that change their sign, and the pairs that change places. Columns of
# the right lead count along its magnetisation's z. `centre` is `bias_split` less one half.
_OF_POINTS = {
    Mirror.CHARGE: ("epsilon0 bias zeeman zeeman_x exchange_left exchange_right", []),
    Mirror.LEADS: (
        "bias centre temperature_difference",
        [(f"{name}_left", f"{name}_right") for name in ("gamma", "polarization", "exchange")],
    ),
    Mirror.SPIN: ("zeeman polarization_left polarization_right exchange_left exchange_right", []),
}
_CURRENTS = {name: {name: -1} for name in ("I", "I_up", "I_down")}
# For each mirror, the results that change, as sums of the old ones; "1" is the number.
_OF_RESULTS: dict[Mirror, dict[str, dict[str, int]]] = {
    Mirror.CHARGE: {
        **_CURRENTS,
        **{name: {name: -1} for name in ("spin_x", "spin_z", "thermopower")},
        **{name: {"1": 1, name: -1} for name in ("n_up", "n_down")},
        "double_occupancy": {"1": 1, "n_up": -1, "n_down": -1, "double_occupancy": 1},
    },
    Mirror.LEADS: {
        **_CURRENTS,
        "I_energy": {"I_energy": -1},
        "heat_left": {"heat_right": 1},
        "heat_right": {"heat_left": 1},
    },
    Mirror.SPIN: {
        **{f"{x}_up": {f"{x}_down": 1} for x in "IGn"},
        **{f"{x}_down": {f"{x}_up": 1} for x in "IGn"},
        "spin_z": {"spin_z": -1},
    },
}
# The entries of `measure` whose images those tables give.
_MEASURES = {"spin", "dIdV", "noise", "energy_current", "thermoelectric"}


def _members(mirrors: Mirror) -> list[Mirror]:
    return [mirror for mirror in Mirror if mirror in mirrors]


def _form(units: WorkUnits) -> dict[str, Any]:
    """The key columns, so that two points with one dot have the same values. The bias is first."""
    points = fields_of(units)
    form = {name: value_in(points, name) + np.zeros(len(units)) for name in ("bias", *_KNOWN)}
    angle = np.where(points["alignment"] == b"ap", form.pop("angle"), 0)
    is_magnetic = (form["polarization_right"] != 0) | (form["exchange_right"] != 0)
    for name in ("polarization_right", "exchange_right"):
        form[name] *= np.where(angle % 360 == 180, -1, 1)
    form["angle"] = np.where(is_magnetic & (angle % 180 != 0), angle, 0)
    form["centre"] = form.pop("bias_split") - 0.5
    rest = {n: own for n, own in points.items() if n not in (*_KNOWN, "method", "alignment")}
    # A parameter from outside the package may act on the two alignments differently.
    rest["is_turned"] = _has_unknown(units) & (points["alignment"] == b"ap")
    return {name: significant(own) for name, own in (form | rest).items()}


def _has_unknown(units: WorkUnits) -> np.ndarray:
    points, found = fields_of(units), np.zeros(len(units), bool)
    for name in set(parameter_names(units.dtype)) - {*_KNOWN, *part_parameters()}:
        found |= points[name] != value_in({}, name)
    return found


def _mirrored(form: Mapping[str, Any], mirrors: Mirror) -> dict[str, Any]:
    image = dict(form)
    for mirror in _members(mirrors):
        negated, pairs = _OF_POINTS[mirror]
        image |= {name: 0.0 - image[name] for name in negated.split()}
        image |= {a: image[b] for pair in pairs for a, b in (pair, pair[::-1])}
    return image


def originals(units: WorkUnits, request: Iterable[str]) -> tuple[Integers, Integers]:
    """For each of one method's work units: the row of the one that is solved for it, which may be
    its own, and the `Mirror` that relates the two."""
    form, points, rows = _form(units), fields_of(units), np.arange(len(units))
    measures = [m for m in request if not observables_of(m)[0].is_of_part]
    is_plain = ~(_has_unknown(units) | has_any_part(points)) & _MEASURES.issuperset(measures)
    is_plain &= np.isinf(units["t_m_requested"])
    is_collinear = ~any_tilt(points)
    own = np.column_stack(list(form.values()))
    images = []
    for mirrors in map(Mirror, range(2 ** len(Mirror))):
        holds = is_plain & (is_collinear | (mirrors == Mirror.CHARGE))
        image = np.column_stack(list(_mirrored(form, mirrors).values()))
        images.append(np.where(holds[:, None], image, own))
    stacked = np.concatenate(images)
    stacked = stacked[:, (stacked != stacked[0]).any(axis=0) | (np.arange(own.shape[1]) == 0)]
    order = np.lexsort(stacked.T[::-1])
    ranks = np.empty(len(stacked), np.int64)
    ranks[order] = np.append(0, np.cumsum((stacked[order][1:] != stacked[order][:-1]).any(axis=1)))
    ranks = ranks.reshape(len(images), -1)
    # The lowest point of each class is solved, so that those which are solved stay neighbours.
    lowest, to_lowest = ranks.min(axis=0), ranks.argmin(axis=0)
    order = np.lexsort((rows, ranks[0], lowest))
    first = order[lowest[order].searchsorted(lowest)]
    return first, to_lowest ^ to_lowest[first]


def image_of(result: Result, mirrors: Mirror) -> Result:
    """The result of the point that these mirrors relate to that of `result`."""
    found = {name: (result[name], result.error(name)) for name in (*BASIC, *result.measured)}
    for mirror in _members(mirrors):
        old = found | {"1": (1.0, 0.0)}
        for name in found.keys() & _OF_RESULTS[mirror].keys():
            terms = _OF_RESULTS[mirror][name].items()
            value = sum(factor * old[source][0] for source, factor in terms)
            found[name] = value, sum(old[source][1] for source, _ in terms)
    values, errors = np.transpose([found.pop(name) for name in BASIC])
    return replace(result, values=values, errors=errors, measured=found)
