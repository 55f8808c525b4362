"""How often ISPI's error bars hold the truth, on points that played no part in their tuning."""

import numpy as np
from support import cli, parameters, reference, write_config

import ispi_mpi

HELD_OUT = reference("held_out")


def default_ispi(folder, rows, ranks=0):
    """The table's row for each of `rows`, which may each have a t_m of their own."""
    archive = folder / "held_out.h5"
    for t_m in {row["t_m"] for row in rows}:
        points = [parameters(row) for row in rows if row["t_m"] == t_m]
        config = write_config(
            folder, points=points, ispi={"t_m": str(t_m).replace("inf", "stationary")}
        )
        if ranks and len(points) > 1:
            assert cli("run", config, "-o", archive, ranks=ranks, timeout=3600).returncode < 2
        else:
            ispi_mpi.run(config, archive, progress="none")
    table = ispi_mpi.extrapolate(archive)
    return [next(iter(table.where(**parameters(row)))) for row in rows]


def misses_in_bars(found, truth):
    """For the currents, the TMR and the occupations: a row of misses for each point.

    What the reference's own error can explain is taken off.
    """

    def miss(name, own_error):
        pairs = zip(found, truth)
        return [max(abs(a[name] - b[name]) - own_error(b), 0) / a[f"{name}_err"] for a, b in pairs]

    truth = [row | {"TMR": 1 - row["I_ap"] / row["I_p"]} for row in truth]
    currents = [miss(n, lambda b, n=n: b["I_rel_err"] * abs(b[n])) for n in ("I_p", "I_ap")]
    names = [f"n_{spin}_{a}" for spin in ("up", "down") for a in ("p", "ap")]
    occupations = [miss(name, lambda b: b["n_err"]) for name in names]
    tmr = [miss("TMR", lambda b: 2 * b["I_rel_err"])]
    return [np.transpose(part) for part in (currents, tmr, occupations)]
