"""The result table: one row for each physical point and method, with TMR, errors and flags."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from .. import arguments
from ..campaign.archive import Archive
from ..campaign.records import ERRORS, State, Units, columns
from ..errors import InputError
from ..model.arrays import Reals
from ..model.observables import CONDUCTANCE, NAMES
from ..model.rounding import unified
from ..model.spin_valve import ALIGNMENTS, PARAMETERS, SpinValve, julliere_tmr
from ..solvers.ispi.solver import ROUNDED_UP
from ..solvers.settings import METHODS
from .extrapolation import SCHEMES, Estimate, Scheme, extrapolate_units
from .table import Table

POINT = (*PARAMETERS, "t_m")


def result_table(archive: Archive, scheme: str = "plateau") -> Table:
    arguments.choice("scheme", scheme, SCHEMES)
    units = archive.units
    rows_of: dict[tuple, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    fields = [unified(units[name]) for name in (*PARAMETERS, "t_m_requested")]
    fields += [units[name] for name in ("method", "order", "alignment")]
    for row, (*point, method, order, alignment) in enumerate(zip(*(f.tolist() for f in fields))):
        rows_of[(*point, METHODS.index(method.decode()), order)][alignment.decode()].append(row)
    keys = sorted(rows_of)

    direct = _DirectResults(units)
    estimates: dict[str, list[Estimate]] = {alignment: [] for alignment in ALIGNMENTS}
    for key in keys:
        for alignment, found in estimates.items():
            rows = rows_of[key][alignment]
            if rows and METHODS[key[-2]] == "ispi":
                found.append(_ispi_estimate(units[rows], SCHEMES[scheme]))
            else:
                found.append(direct.best(rows))

    points = np.array([key[:-2] for key in keys]).reshape(-1, len(POINT))
    for index, pair in enumerate(zip(*estimates.values())):
        points[index, -1] = next((e.time for e in pair if e.time), points[index, -1])
    labels = [METHODS[m] + (f"_order_{order}" if order else "") for *_, m, order in keys]
    correlation = SCHEMES[scheme].correlation * np.array([label == "ispi" for label in labels])
    table = _assemble(labels, points, estimates, correlation)
    _flag_disagreements(table)
    return table


class _DirectResults:
    """The units of methods that need no extrapolation."""

    def __init__(self, units: Units) -> None:
        self._values, self._errors = columns(units, NAMES), columns(units, ERRORS)
        self._details = units[["state", "tolerance", "message"]].tolist()

    def best(self, rows: list[int]) -> Estimate:
        """Of one point's units, the converged one with the tightest tolerance."""
        present = [row for row in rows if self._details[row][0] != State.MISSING]
        if not present:
            return Estimate.unknown(*["incomplete: not computed yet"] * bool(rows))
        row = min(present, key=lambda row: self._details[row][:2])
        state, _, message = self._details[row]
        prefix = "" if state == State.DONE else f"{State(state).name.lower()}: "
        flags = (prefix + message.decode(),) if message else ()
        return Estimate(self._values[row], self._errors[row], flags)


def _ispi_estimate(units: Units, scheme: Scheme) -> Estimate:
    done = units[units["state"] == State.DONE]
    missing = int((units["state"] == State.MISSING).sum())
    flags = sorted({message.decode() for message in done["message"].tolist()} - {"", ROUNDED_UP})
    if missing:
        flags.append(f"incomplete: {missing} of {len(units)} units missing")
    if failed := len(units) - len(done) - missing:
        flags.append(f"failed: {failed} of {len(units)} units left out")
    if len(done) == 0:
        return Estimate.unknown(*flags)
    estimate = extrapolate_units(done, scheme)
    # While units are missing, asking for more t_K or K would mislead.
    return replace(
        estimate, flags=(*flags, *(f for f in estimate.flags if not (missing and "too few" in f)))
    )


def _tmr(
    points: Reals, values: list[Reals], errors: list[Reals], correlation: Reals
) -> tuple[Reals, Reals]:
    """From I/V, so that it holds at zero bias too."""
    (parallel, antiparallel), (parallel_error, antiparallel_error) = (
        [matrix[:, CONDUCTANCE] for matrix in pair] for pair in (values, errors)
    )
    with np.errstate(all="ignore"):
        ratio = np.where(parallel != 0, antiparallel / parallel, math.nan)
        a, b = antiparallel_error, np.abs(ratio) * parallel_error
        error = np.sqrt(a**2 + b**2 - 2 * correlation * a * b) / np.abs(parallel)
    # Half-metallic leads: the parallel current depends on the decoupled spin, but is not zero.
    for row in np.flatnonzero(np.isnan(parallel) & (antiparallel == 0)):
        channels = SpinValve(*points[row, :-1]).dot.channels
        if any(channel.series_coupling for channel in channels):
            ratio[row] = error[row] = 0
    return 1 - ratio, error


def _assemble(
    labels: list[str], points: Reals, estimates: dict[str, list[Estimate]], correlation: Reals
) -> Table:
    values, errors = (
        [np.reshape([getattr(e, part) for e in estimates[a]], (-1, len(NAMES))) for a in ALIGNMENTS]
        for part in ("values", "errors")
    )
    table: dict[str, object] = {
        "method": np.array(labels, dtype=object),
        **dict(zip(POINT, points.T)),
    }
    for index, name in enumerate(NAMES):
        for alignment, value, error in zip(ALIGNMENTS, values, errors):
            table[f"{name}_{alignment}"] = value[:, index]
            table[f"{name}_{alignment}_err"] = error[:, index]
        if index == 0:
            table["TMR"], table["TMR_err"] = _tmr(points, values, errors, correlation)
    polarizations = (points[:, POINT.index(f"polarization_{lead}")] for lead in ("left", "right"))
    table["TMR_julliere"] = list(map(julliere_tmr, *polarizations))

    flags = []
    for parallel, antiparallel in zip(*estimates.values()):
        row = [flag for flag in parallel.flags if flag in antiparallel.flags]
        for alignment, estimate in zip(ALIGNMENTS, (parallel, antiparallel)):
            row += [f"{flag} [{alignment}]" for flag in estimate.flags if flag not in row]
        if parallel.values[CONDUCTANCE] == 0 and not np.isnan(antiparallel.values).all():
            row.append("TMR undefined: no parallel current")
        flags.append("; ".join(row))
    return Table({**table, "flag": np.array(flags, dtype=object)})


def paired_rows(table: Table, reference: str) -> list[tuple[int, int]]:
    """Each row of another method, with the row of the method `reference` at the same point."""
    points = list(zip(*(table[name].tolist() for name in POINT)))
    methods = table["method"].tolist()
    partner = {points[row]: row for row, method in enumerate(methods) if method == reference}
    return [
        (row, partner[point])
        for row, point in enumerate(points)
        if methods[row] != reference and point in partner
    ]


def _flag_disagreements(table: Table) -> None:
    """ISPI and modes share only the free propagators, so each checks the other."""
    quantities = {"G_p": "I_p", "G_ap": "I_ap", "TMR": "TMR"}
    quantities |= {f"{n}_{a}": f"{n}_{a}" for n in ("n_up", "n_down") for a in ALIGNMENTS}
    for pair in paired_rows(table, "modes"):
        rows = list(pair)
        if table["method"][rows[0]] != "ispi":
            continue
        apart = [
            shown
            for name, shown in quantities.items()
            if np.ptp(table[name][rows])
            > (table[f"{name}_err"][rows] + 1e-12 * np.abs(table[name][rows])).sum()
        ]
        for row in rows if apart else []:
            note = f"ispi and modes disagree beyond their error bars in {' and '.join(apart)}"
            table["flag"][row] = "; ".join(filter(None, [table["flag"][row], note]))


def relative_deviation(table: Table, reference: str) -> Table:
    """|x/x_reference − 1| for every result of the other methods, at the points that they share."""
    pairs = paired_rows(table, reference)
    if not pairs:
        raise InputError(f"no point has both the method {reference!r} and another one")
    own, base = (table.take(np.array(rows)) for rows in zip(*pairs))
    with np.errstate(all="ignore"):
        for name in [name for name in table.columns if f"{name}_err" in table.columns]:
            error = np.hypot(own[f"{name}_err"], base[f"{name}_err"])
            own.columns[f"{name}_err"] = error / np.abs(base[name])
            own.columns[name] = np.abs(own[name] / base[name] - 1)
    return own
