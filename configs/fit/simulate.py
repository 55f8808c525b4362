"""Writes simulated_valve.csv, the data of the example fit."""

from pathlib import Path

import numpy as np

import ispi_mpi

DEVICE = {
    "U": "2 meV", "gamma_left": "0.2 meV", "gamma_right": "0.2 meV", "polarization": 0.35,
    "lever_arm": 0.08, "gate_offset": "-412 mV",
}  # fmt: skip
NOISE = 0.005  # e²/h

random = np.random.default_rng(1)
lines = [
    "# SIMULATED, not measured: ispi_mpi's own conductance, with white noise of 0.005 e²/h, for",
    "# " + ", ".join(f"{key} = {value}" for key, value in DEVICE.items()),
    "Gate (mV),T (K),Leads,G (e²/h)",
]
for kelvin in (0.8, 2.0):
    table = ispi_mpi.compute(
        gate=(np.linspace(-425, -375, 51), "mV"), bias=0, temperature=f"{kelvin} K",
        method="modes", modes={"tolerance": 1e-4}, **DEVICE,
    )  # fmt: skip
    for leads in ("p", "ap"):
        readings = table[f"G_{leads}"] + NOISE * random.normal(size=len(table))
        lines += [
            f"{g:g},{kelvin},{leads},{G:.4f}" for g, G in sorted(zip(table["gate"], readings))
        ]
Path(__file__).with_name("simulated_valve.csv").write_text("\n".join(lines) + "\n", "utf-8")
