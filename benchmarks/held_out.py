"""Prints tests/data/held_out.csv, with its results computed again by `modes`."""

import csv
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from helpers.support import model_in, reference

from ispi_mpi import ModesSettings, solve

if __name__ == "__main__":
    rows = reference("held_out")
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        both = {
            a: solve(model_in(row, a), ModesSettings(1e-5, t_m=row["t_m"])) for a in ("p", "ap")
        }
        row |= {f"{n}_{a}": f"{r[n]:.8g}" for a, r in both.items() for n in ("I", "n_up", "n_down")}
        row["I_rel_err"] = f"{max(r.error('I') / abs(r['I']) for r in both.values()):.0e}"
        row["n_err"] = f"{max(r.error(n) for r in both.values() for n in ('n_up', 'n_down')):.0e}"
        writer.writerow(row)
