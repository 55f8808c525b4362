"""`modes` and `sequential` for devices, beside the single level and QuTiP."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import heom
from helpers.devices import built, table_rows
from report import table
from timing import fastest, python

from ispi_mpi import ModesSettings, SequentialSettings, solve

# The results of the scans in heom.py: the width, the Padé terms and the depth.
CHEAPEST_HEOM = {"a spin ½": ("spin", 10, 4, 3), "two dots in series": ("series", 50, 3, 3)}
ROWS = {
    "pairing": 0, "a spin ½": 3, "a spin 1, in blockade": 4, "two dots in series": 8,
    "two orbitals of one dot, U = 12": 9, "a damped vibration, 12 states": 7,
}  # fmt: skip
# Another point comes first, and each repeat is a new device, so that no cache helps.
TIMED_SOLVE = """
import re, sys, time
from dataclasses import replace
sys.path.append(sys.argv[1])
from helpers.devices import built, table_rows
from ispi_mpi import ModesSettings, SpinValve, solve
solve(built(U=1, bias=1, temperature=1)[0], ModesSettings(0.1))
row, times = int(sys.argv[2]), []
for repeat in range(3):
    model, tolerance = SpinValve(8, 0, 1, 0.1 * (1 + 1e-6 * repeat), 0.5, 0.5), 1e-4
    if row >= 0:
        model, tolerance = built(**table_rows()[row])[0], 1e-3
    start = time.perf_counter()
    result = solve(model, ModesSettings(tolerance))
    times.append(time.perf_counter() - start)
assert result.converged
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(min(times), result.diagnostics["states"], peak)
"""


def _in_fresh_process(row):
    """The seconds, states and peak kB of `modes` for a row of the table; -1 is the single level."""
    return map(float, python("-c", TIMED_SOLVE, Path(__file__).parents[1] / "tests", row).split())


def _sequential_time(row):
    device = built(**table_rows()[row])[0]
    return f"{1e3 * fastest(lambda: solve(replace(device), SequentialSettings())):.0f} ms"


def devices():
    rows, first = [], None
    for name, row in {"the single level at U = 8, T = 0.1, to 1e-4": -1, **ROWS}.items():
        seconds, states, peak = _in_fresh_process(row)
        first = first or seconds
        of_modes = f"{seconds:.3g} s", f"{seconds / first:.2f}", f"{states:,.0f}"
        weak = _sequential_time(row) if row >= 0 else ""
        rows.append([name, *of_modes, f"{peak / 1024:.0f} MB", weak])
    return table(
        ["device", "`modes`", "over the first row", "states", "memory", "`sequential`"], rows
    )


def devices_beside_qutip():
    def ours(device, tolerance):
        return solve(replace(device), ModesSettings(tolerance))["I"]

    rows = []
    for name, (case, *settings) in CHEAPEST_HEOM.items():
        device, exact = heom.CASES[case]
        theirs = partial(heom.heom_current, device, *settings)
        rows.append([name, "width {}, {} Padé terms, depth {}".format(*settings)])
        seconds = []
        for run, repeats in ((theirs, 2), (partial(ours, device, 1e-2), 9)):
            error, taken = abs(run() / exact - 1), fastest(run, repeats)
            rows[-1].append(f"{error:.3%} in {taken:.3g} s")
            seconds.append(taken)
        rows[-1].append(f"{seconds[0] / seconds[1]:.0f}")
    return table(
        ["device", "QuTiP's settings", "its true error", "that of `modes`", "times faster"], rows
    )
