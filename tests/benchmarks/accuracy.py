"""Measures the error bars, and the reach of both methods: accuracy.py PAGE FOLDER [SECTION ...]."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent))

import error_bars
import numpy as np
import yaml
from report import hardware, publish, run_command, table
from support import parameters, reference

import ispi_mpi


def campaign(folder, name, **sections):
    config = folder / f"{name}.yaml"
    config.write_text(yaml.safe_dump(sections))
    run_command(config, config.with_suffix(".h5"), 2)
    return config.with_suffix(".h5")


def coverage_row(name, misses, unflagged):
    """`misses` are in bars: the currents, and the numbers of the dot's state."""
    worst = max(part[unflagged].max() for part in misses)
    within = (f"{np.mean(part[unflagged] <= 1):.1%}" for part in misses)
    return [name, len(unflagged), f"{1 - unflagged.mean():.1%}", *within, f"{worst:.1f}"]


def coverage(folder):
    found = error_bars.default_ispi(folder, error_bars.HELD_OUT, ranks=2)
    currents, _, occupations = error_bars.misses_in_bars(found, error_bars.HELD_OUT)
    unflagged = np.array([not row["flag"] for row in found])
    rows = [coverage_row("ISPI, collinear", (currents, occupations), unflagged)]

    misses, unflagged = error_bars.tilted_statistics(folder, range(101, 161), ranks=2)
    rows.append(coverage_row("ISPI, tilted", (misses[:, :1], misses[:, 1:]), unflagged))

    misses, flagged, _ = error_bars.modes_statistics(folder, 500, 5)
    row = coverage_row(
        "`modes` at 1e-3", (misses[:, :1], misses[:, 1:]), np.ones(len(misses), bool)
    )
    rows.append([row[0], f"500, of which {len(misses)} compared", f"{flagged:.1%}", *row[3:]])
    header = ["method", "points", "flagged", "currents within the bar", "the dot's state within it"]
    return table([*header, "worst, in bars"], rows)


def schemes(folder):
    known = [row for row in reference("converged") if row["set"] != "strong"]
    points, rows = [parameters(row) for row in known], []
    exact = np.array([[row["I_p"], row["I_ap"]] for row in known])
    for scheme, grid in (("plateau", {}), ("paper", {"t_K": [0.8, 1, 1.2, 1.5], "K": [3, 4, 5]})):
        results = ispi_mpi.extrapolate(campaign(folder, scheme, points=points, ispi=grid), scheme)
        found = [next(iter(results.where(**point))) for point in points]
        values, bars = (
            np.array([[r[f"I_p{s}"], r[f"I_ap{s}"]] for r in found]) for s in ("", "_err")
        )
        error, bar = np.abs(values / exact - 1), bars / np.abs(exact)
        shares = (f"{share:.2%}" for share in (np.median(error), error.max(), np.median(bar)))
        rows.append([f"`{scheme}`", *shares, f"{np.mean(error <= bar):.0%}"])
    return table(["scheme", "median error", "worst error", "median bar", "within the bar"], rows)


def cell(row, units):
    return f"{row['G_p_err'] / row['G_p']:.0e}, {units['seconds'].sum():.2g} s" + " ⚑" * bool(
        row["flag"]
    )


def reach(folder):
    temperatures, rows = [0, 0.01, 0.1, 1], []
    for method, strengths, biases in (
        ("ispi", [1, 2, 4], [1]),
        ("modes", [1, 4, 8, 16, 30, 100], [0, 1]),
    ):
        model = {"U": strengths, "bias": biases, "temperature": temperatures, "epsilon0": 0}
        settings = {"modes": {"tolerance": 1e-3, "time_limit": 10}} if method == "modes" else {}
        model |= {"polarization": 0.5, "alignment": "p"}
        archive = campaign(folder, f"reach_{method}", model=model, method=method, **settings)
        results, units = ispi_mpi.extrapolate(archive), ispi_mpi.export(archive)
        for point in ({"U": U, "bias": bias} for bias in biases for U in strengths):
            places = [point | {"temperature": T} for T in temperatures]
            cells = [cell(next(iter(results.where(**at))), units.where(**at)) for at in places]
            rows.append([method, point["bias"], point["U"], *cells])
    return (
        f"{table(['method', 'V', 'U', *(f'T = {T}' for T in temperatures)], rows)}\n\n{hardware()}"
    )


if __name__ == "__main__":
    page, folder = sys.argv[1], Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for section in (coverage, schemes, reach):
        if section.__name__ in (sys.argv[3:] or [section.__name__]):
            publish(page, section.__name__, section(folder))
