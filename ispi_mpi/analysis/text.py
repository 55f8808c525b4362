"""The result table for a terminal: the columns that vary, and values with their errors."""

import math
from decimal import Decimal

from ..model.observables import BASIC
from ..model.parameters import ALIGNMENTS
from .table import Table


def with_error(value: float, error: float) -> str:
    """0.18014(12) for 0.18014 ± 0.00012, or 3.000(10)e-13; at most seven digits."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if not math.isfinite(error):
        return f"{value:.4g}(?)"
    if error <= 1e-7 * abs(value):
        return f"{value:.7g}"
    size = math.floor(math.log10(max(abs(value), error)))
    if not -5 < size < 6:
        mantissas = (float(Decimal(number).scaleb(-size)) for number in (value, error))
        return f"{_in_brackets(*mantissas)}e{size:+03d}"
    return _in_brackets(value, error)


def _in_brackets(value: float, error: float) -> str:
    decimals = max(1 - math.floor(math.log10(error) + 1e-12), 0)
    return f"{value:.{decimals}f}({math.ceil(error * 10**decimals - 1e-9)})"


def _parameter(value: float) -> str:
    return "stationary" if math.isinf(value) else f"{value:.6g}"


def format_results(table: Table) -> str:
    if len(table) == 0:
        return "no units"
    swept = table.swept()
    fixed = [name for name in table.coordinates if len(table.distinct(name)) == 1]
    families = ["I"] * bool(table.is_driven.any()) + ["G"] * (not table.is_driven.all())
    shown = [f"{family}_{a}" for family in families for a in ALIGNMENTS] + ["TMR"]
    shown += [f"n_{spin}_{a}" for a in ALIGNMENTS for spin in ("up", "down")]
    results = [name for name in table.columns if f"{name}_err" in table.columns]
    shown = [name for name in shown if name in results]
    shown += [
        name for name in results if name.rpartition("_")[0] not in BASIC and name not in shown
    ]

    cells = {"method": table["method"].tolist()}
    cells |= {name: list(map(_parameter, table[name].tolist())) for name in swept}
    for name in shown:
        cells[name] = list(map(with_error, table[name].tolist(), table[f"{name}_err"].tolist()))
    cells["flag"] = table["flag"].tolist()
    widths = [max(map(len, [name, *column])) for name, column in cells.items()]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip()
        for row in [tuple(cells), *zip(*cells.values())]
    ]
    header = ", ".join(f"{name} = {_parameter(table[name][0])}" for name in fixed)
    return "\n".join([f"# {header}", *lines])
