"""The best fit as the config of a run, with a point for each curve or map."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from ..config.yaml_nodes import LIST, MAPPING, Node
from ..model.arrays import Reals
from .checksum import with_checksum
from .keys import G_FACTOR, INSTRUMENT
from .problem import FitProblem
from .scans import Scan

# A run solves every point, so a long sweep is thinned: to this many values on a curve, on a map,
# and beyond.
_MOST_VALUES = (201, 61, 15)


def best_config(problem: FitProblem, scans: Sequence[Scan], free: Reals, is_finished: bool) -> str:
    points = [dict(_keys(problem, scan, free)) for scan in scans]
    shared = {k: text for k, text in points[0].items() if all(p.get(k) == text for p in points)}
    own = [_flow({k: text for k, text in p.items() if k not in shared}) for p in points]
    lines = ["# The best fit, for `ispi-mpi run`: the dot alone, without the instrument."]
    if not is_finished:
        lines.insert(0, "# UNFINISHED: the fit was stopped, and these are its best values so far.")
    lines += [
        "model:" + " {}" * (not shared),
        *(f"  {key}: {text}" for key, text in shared.items()),
    ]
    if any(point != shared for point in points):
        lines += [
            "points:",
            *(f"  - {text}  # set {t.data.number}" for text, t in zip(own, scans)),
        ]
    lines.append(f"method: {problem.method.name}")
    if problem.settings and not problem.settings.is_empty:
        lines.append(f"{problem.method.name}: {_as_typed(problem.settings.node)}")
    if any(data.measured == "dIdV" for data in problem.sets):
        lines.append("measure: dIdV")
    return with_checksum("\n".join(lines) + "\n")


def _flow(keys: dict[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {text}" for key, text in keys.items()) + "}"


def _as_typed(node: Node) -> str:
    if node.kind == MAPPING:
        return _flow(dict(zip(map(_as_typed, node.value[::2]), map(_as_typed, node.value[1::2]))))
    if node.kind == LIST:
        return f"[{', '.join(map(_as_typed, node.value))}]"
    return (
        node.value
        if node.value.replace(".", "").replace("_", "").replace("-", "").isalnum()
        else json.dumps(node.value)
    )


def _keys(problem: FitProblem, scan: Scan, free: Reals) -> Iterator[tuple[str, str]]:
    """A run has one g-factor, so with several the fields are given as energies."""
    numbers = scan.numbers(free)
    g_factors = {(v.unknown, v.number) for d in problem.sets if (v := d.values.get(G_FACTOR.name))}
    has_one_g = len(g_factors) == 1 and all(G_FACTOR.name in d.values for d in problem.sets)
    axes = sum(np.ndim(value.number) for value in scan.values.values())
    for key, value in scan.values.items():
        if key in INSTRUMENT or (key == G_FACTOR.name and not has_one_g):
            continue
        unit = value.unit if value.unknown is None else problem.unknowns[value.unknown].unit
        factor, text = unit.factor, unit.text.replace("°", "deg")
        if unit.is_field:
            factor, text = (factor / numbers[G_FACTOR.name], text) if has_one_g else (1, "meV")
        distinct = np.unique(numbers[key]) * factor
        low, high = (f"{end:.10g} {text}".strip() for end in distinct[[0, -1]])
        count = min(len(distinct), _MOST_VALUES[min(axes, len(_MOST_VALUES)) - 1])
        is_log = distinct[0] > 0 and np.median(distinct) < 0.2 * distinct[-1]
        swept = {"start": low, "stop": high, "num": str(count)} | (
            {"spacing": "log"} if is_log else {}
        )
        yield scan.data.level_key if key == "epsilon0" else key, _flow(swept) if count > 1 else low
    yield "alignment", scan.alignment
