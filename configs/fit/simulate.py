"""Writes the data of the example fits."""

from pathlib import Path

import numpy as np

import ispi_mpi


def write(name, what, device, heading, rows):
    lines = [
        f"# SIMULATED, not measured: {what}, for",
        "# " + ", ".join(f"{key} = {value}" for key, value in device.items()),
        heading,
        *rows,
    ]
    Path(__file__).with_name(f"simulated_{name}.csv").write_text("\n".join(lines) + "\n", "utf-8")


def valve(random):
    device = {
        "U": "2 meV", "gamma_left": "0.2 meV", "gamma_right": "0.2 meV", "polarization": 0.35,
        "lever_arm": 0.08, "gate_offset": "-412 mV",
    }  # fmt: skip
    rows = []
    for kelvin in (0.8, 2.0):
        table = ispi_mpi.compute(
            gate=(np.linspace(-425, -375, 51), "mV"), bias=0, temperature=f"{kelvin} K",
            method="modes", modes={"tolerance": 1e-4}, **device,
        )  # fmt: skip
        for leads in ("p", "ap"):
            readings = table[f"G_{leads}"] + 0.005 * random.normal(size=len(table))
            rows += [
                f"{g:g},{kelvin},{leads},{G:.4f}" for g, G in sorted(zip(table["gate"], readings))
            ]
    what = "ispi_mpi's own conductance, with white noise of 0.005 e²/h"
    write("valve", what, device, "Gate (mV),T (K),Leads,G (e²/h)", rows)


def sensor(random):
    device = {
        "U": "2 meV", "gamma_left": "12 µeV", "gamma_right": "12 µeV", "polarization": 0,
        "lever_arm": 0.06, "gate_offset": "-531 mV",
    }  # fmt: skip
    rows = []
    for millikelvin in (120, 400):
        table = ispi_mpi.compute(
            gate=(np.linspace(-537, -526, 111), "mV"), bias=0, temperature=f"{millikelvin} mK",
            alignment="p", method="modes", **device,
        )  # fmt: skip
        gate, noise = table["gate"], random.normal(size=(2, len(table)))
        G = table["G_p"] + 0.003 * noise[0]
        current = 4.2 + 0.011 * (gate + 531) - 0.18 * (table["n_up_p"] + table["n_down_p"])
        points = sorted(zip(gate, G, current + 0.002 * noise[1]))
        rows += [f"{g:g},{millikelvin},{own:.4f},{sensed:.4f}" for g, own, sensed in points]
    what = "ispi_mpi's own G, and a sensor with a step of -0.18 nA and a slope, with white noise"
    write("sensor", what, device, "Gate (mV),T (mK),G (e²/h),Sensor (nA)", rows)


def stm(random):
    device = {
        "U": "2 eV", "epsilon0": 0, "gamma_left": "0.1 meV", "gamma_right": "0.32 eV",
        "polarization": 0, "temperature": "4.2 K", "bias_split": 1, "fano_phase": "130 deg",
        "modulation": "0.5 mV",
    }  # fmt: skip
    units, bias = {"bias": "mV", "dIdV": "e²/h"}, np.linspace(-40, 40, 321)
    function = ispi_mpi.model_function("dIdV", ["bias"], units, method="nrg", **device)
    readings = 1.5 + 200 * function(bias - 0.8) + 0.004 * random.normal(size=len(bias))
    what = "ispi_mpi's own dI/dV with a background, an offset of 0.8 mV and white noise"
    rows = [f"{V:g},{own:.4f}" for V, own in zip(bias, readings)]
    write("stm", what, device, "Bias (mV),dI/dV (a.u.)", rows)


for simulate in (valve, sensor, stm):
    simulate(np.random.default_rng(1))
