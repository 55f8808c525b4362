"""`nrg`, beside `modes`."""

import math

from report import table
from timing import config_with, core_seconds, measured_run

import ispi_mpi

KONDO = {"U": 16, "epsilon0": 0, "bias": 0, "temperature": 0.01, "polarization": 0}
SWEEP = {"temperature": {"start": 1e-4, "stop": 1, "num": 30, "spacing": "log"}}
LOPSIDED = {"epsilon0": 2, "polarization": 0.3, "zeeman": 0.1}


def cold_points():
    jobs = {
        "`modes`": ("modes", {}),
        "`nrg`": ("nrg", {}),
        "U = 50, T = 1e-8": ("nrg", {"U": 50, "temperature": 1e-8}),
        "30 temperatures from 1e-4 to 1": ("nrg", SWEEP),
        "no symmetry: ε₀ = 2, p = 0.3, Δ_z = 0.1": ("nrg", LOPSIDED),
        "the same at those 30 temperatures": ("nrg", LOPSIDED | SWEEP),
    }
    found = []
    for method, changed in jobs.values():
        config = config_with(model=KONDO | changed, method=method, **{method: {"tolerance": 1e-3}})
        _, peak, archive = measured_run(config, repeats=1 if method == "modes" else 3)
        rows = ispi_mpi.extrapolate(archive)
        assert set(rows["flag"]) == {""}
        G, bar = (2 * math.pi * rows[name][0] for name in ("G_p", "G_p_err"))
        found.append((core_seconds(archive), peak, f"{G:.4f} ± {bar:.4f}" * (len(rows) == 1)))
    usual = found[1][0]
    rows = [
        [name, f"{seconds:.3g} s", f"{seconds / usual:.3g}", f"{peak / 2**20:.0f} MB", G]
        for name, (seconds, peak, G) in zip(jobs, found)
    ]
    return table(["", "time", "over that of `nrg`", "memory", "G in e²/h"], rows)
