"""`modes`, beside QuTiP and ISPI."""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import diamond
import heom
import maps
import numpy as np
import yaml
from helpers.devices import table_rows
from report import hardware, table
from timing import MODEL, config_with, fastest, measured_run, python, scratch

import ispi_mpi
from ispi_mpi import ModesSettings, SpinValve, solve
from ispi_mpi.model.parameters import PARAMETERS
from ispi_mpi.solvers.interface.context import Context
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.ladder import depths
from ispi_mpi.solvers.modes.linear.system import Budget
from ispi_mpi.solvers.modes.measurements import transient
from ispi_mpi.solvers.modes.measurements.readings import Readings
from ispi_mpi.solvers.modes.measurements.stationary import stationary

# The result of the scan in heom.py.
CHEAPEST_HEOM = (20, 4, 3)
STRONG = SpinValve(8, 0, 1, 0.1, 0.5, 0.5)
# Another point comes first, and each repeat is a slightly different one, so no cache helps.
TIMED_SOLVE = """
import re, sys, time
import ispi_mpi
U, level, T, repeats = map(float, sys.argv[2:])
settings, times = getattr(ispi_mpi, sys.argv[1])(), []
ispi_mpi.solve(ispi_mpi.SpinValve(0.5, 2, 3, 1, 0.1, 0.1), settings)
for repeat in range(int(repeats)):
    model = ispi_mpi.SpinValve(U, level, 1, T * (1 + 1e-6 * repeat), 0.5, 0.5)
    start = time.perf_counter()
    assert ispi_mpi.solve(model, settings).converged
    times.append(time.perf_counter() - start)
print(min(times), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def solvers():
    jobs = {
        "`modes`, the usual point": ("ModesSettings", 1, 1, 0.2, 9),
        "`modes`, U = 8, ε₀ = 0, V = 1, T = 0.1": ("ModesSettings", 8, 0, 0.1, 1),
        "`cotunneling`, T = 2": ("CotunnelingSettings", 1, 1, 2, 5),
    }
    rows = []
    for name, job in jobs.items():
        seconds, peak = python("-c", TIMED_SOLVE, *job).split()
        rows.append([name, f"{float(seconds):.3g} s", f"{int(peak) / 1024:.0f} MB"])
    return table(["a whole `solve`", "time", "memory"], rows)


def time_to_accuracy():
    def ispi():
        archive = scratch(".h5")
        ispi_mpi.run(config_with(), archive, progress="none")
        return ispi_mpi.extrapolate(archive)["I_p"][0]

    device, exact = heom.CASES["level"]
    contenders = {
        "QuTiP: width {}, {} Padé terms, depth {}".format(*CHEAPEST_HEOM): lambda: (
            heom.heom_current(device, *CHEAPEST_HEOM)
        ),
        "ISPI, default settings": ispi,
        "`modes`, tolerance 1e-4": lambda: solve(MODEL, ModesSettings())["I"],
    }
    errors = {name: abs(run() / exact - 1) for name, run in contenders.items()}
    seconds = {name: fastest(run) for name, run in contenders.items()}
    first = next(iter(seconds.values()))
    rows = [[n, f"{errors[n]:.4%}", f"{t:.3f} s", f"{first / t:.3g}"] for n, t in seconds.items()]
    return table(["method", "true error", "time", "times faster than QuTiP"], rows)


def states():
    measurement = stationary(of_level(STRONG.dot), 1e-4, Readings.of_level())
    budget = Budget(Context(), 1e3)
    rows = []
    for depth in depths(measurement):
        seconds = fastest(lambda depth=depth: measurement.at(depth, budget), 1)
        rows += [(budget.states, seconds)] * (budget.states > 900)
        if budget.states > 100_000:
            break
    power = np.polyfit(*np.log(rows).T, 1)[0]
    lines = table(
        ["states", *(f"{n:,}" for n, _ in rows)], [["seconds", *(f"{t:.2g}" for _, t in rows)]]
    )
    return f"{lines}\n\nThe time grows as the states to the power {power:.2f}."


def measurements():
    def trace(model):
        transient.release()
        for t_m in np.linspace(0.025, 5, 200):
            solve(model, ModesSettings(t_m=t_m))

    def measure(name, **axes):
        return lambda model: solve(model, ModesSettings(), measure=name, **axes)

    names = ("double_occupancy", "dIdV", "energy_current", "noise", "thermoelectric")
    jobs = {f"`{name}`": measure(name) for name in names} | {
        "`spectral_function`, 1,000 frequencies": measure(
            "spectral_function", omega=np.linspace(-8, 8, 1000)
        ),
        "200 times up to 5/Γ": trace,
        "the current at 90°": lambda model: solve(
            replace(model, alignment="ap", angle=90), ModesSettings()
        ),
    }
    models = [MODEL, replace(MODEL, U=4, temperature=0.3), replace(MODEL, U=8, temperature=0.3)]
    plain = [fastest(lambda m=m: solve(m, ModesSettings()), 5) for m in models]
    rows = [["a plain current", *(f"{seconds:.3f} s" for seconds in plain)]]
    for name, job in jobs.items():
        times = [fastest(lambda m=m, job=job: job(m), 2) for m in models]
        rows.append([name, *(f"{a / b:.1f}" for a, b in zip(times, plain))])
    return table(
        ["with the current", *(f"U = {m.U:g}, T = {m.temperature:g}" for m in models)], rows
    )


def diamond_points():
    seconds = {job: [] for job in diamond.JOBS}
    for job, number in diamond.interleaved():
        seconds[job].append(diamond.seconds_of(job, number))
    rows = [
        [
            job,
            f"{diamond.JOBS[job][1]:.0e}",
            *(f"{1e3 * f(own):.1f} ms" for f in (np.mean, np.median)),
        ]
        for job, own in seconds.items()
    ]
    return table(["a point of", "tolerance", "mean", "median"], rows)


def whole_diamond():
    config = scratch(".yaml")
    config.write_text(yaml.safe_dump({"model": diamond.MODEL, "method": "auto", "measure": "dIdV"}))
    predicted = ispi_mpi.plan(config, ranks=2).wall_seconds
    seconds, _, archive = measured_run(config, 2, repeats=1)
    units, flags = ispi_mpi.read_archive(archive).units, ispi_mpi.extrapolate(archive)["flag"]
    bias = np.abs(units["bias"])
    parts = {
        "V = 0": bias == 0,
        "0 < \\|V\\| < 0.3 mV": (bias > 0) & (bias < 0.3),
        "the rest": bias > 0.3,
    }
    rows = [
        [name, f"{own.sum():,}", f"{units['seconds'][own].sum():.0f} s"]
        for name, own in parts.items()
    ]
    return (
        f"{table(['part', 'work units', 'core time'], rows)}\n\nOn two cores that takes "
        f"{seconds / 60:.1f} minutes, where `plan` says {predicted / 60:.1f}. "
        f"Of the {len(flags):,} rows, {np.sum(flags != '')} are flagged.\n\n{hardware()}"
    )


def sweeps():
    rows = []
    for job in maps.MAPS:
        count, alone = maps.work_units(job), maps.seconds_alone(job)
        each = maps.seconds_of(job) / count
        rows.append([job, f"{count:,}", f"{1e3 * each:.1f} ms", f"{alone / each:.1f}"])
    header = ["a map", "work units", "time of each", "times faster than alone"]
    return f"{table(header, rows)}\n\n{hardware()}"


def blockade():
    def seconds_of(valve, tolerance):
        return fastest(lambda: solve(valve, ModesSettings(tolerance)))

    usual, rows = seconds_of(STRONG, 1e-4), []
    for keys in table_rows("blockade"):
        given = {n: own for n, own in keys.items() if n in PARAMETERS and np.isfinite(own)}
        valve = SpinValve(**given, E0=keys["E0"])
        times = [seconds_of(valve, tolerance) for tolerance in (1e-3, 1e-4)]
        field = f"{valve.zeeman:g}" if valve.zeeman else f"{valve.zeeman_x:g}, across"
        states = solve(valve, ModesSettings()).diagnostics["states"]
        cells = (f"{seconds:.2f} s ({seconds / usual:.1f})" for seconds in times)
        rows.append([f"{valve.U:,.0f}", f"{valve.bias:,.0f}", field, *cells, f"{states:,}"])
    header = ["U", "V", "field", "tolerance 1e-3", "1e-4", "its states"]
    return f"{table(header, rows)}\n\n{hardware()}"
