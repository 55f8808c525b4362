"""Measures the program beside LAPACK and QuTiP, in one run: speed.py PAGE [SECTION ...]."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import itertools
import math
import pickle
import sys
import tempfile
import time
from pathlib import Path

import heom
import numpy as np
import yaml
from report import hardware, publish, run_command, table

import ispi_mpi
from ispi_mpi.archive.writer import ArchiveWriter, describe_run
from ispi_mpi.campaign import cost
from ispi_mpi.campaign.units import build_units
from ispi_mpi.parallel.master import Master
from ispi_mpi.parallel.messages import Mailbox, Report
from ispi_mpi.parallel.signals import StopRequest
from ispi_mpi.solvers.ispi.transfer import row_count
from ispi_mpi.solvers.ispi.tree import TreeKernel, available_builds, preferred_build
from ispi_mpi.solvers.ispi.window import Window
from ispi_mpi.solvers.modes.fit import fit

POINT = {
    "U": 1,
    "epsilon0": 1,
    "bias": 1,
    "temperature": 0.2,
    "polarization": 0.5,
    "alignment": "p",
}
MODEL = ispi_mpi.SpinValve(1, 1, 1, 0.2, 0.5, 0.5)
# The result of the scan in heom.py, and a setting that does not rely on errors cancelling.
HEOM_SETTINGS = {"cheapest": (20, 4, 3), "many terms": (50, 8, 3)}
REPORTING_PEAK = """
import re, sys
from ispi_mpi.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], flush=True)
sys.exit(status)
"""
SCRATCH = tempfile.TemporaryDirectory()
NUMBERS = itertools.count()


def fastest(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def scratch(suffix):
    return Path(SCRATCH.name) / f"{next(NUMBERS)}{suffix}"


def config_with(**sections):
    path = scratch(".yaml")
    path.write_text(yaml.safe_dump(sections | {"model": POINT | sections.get("model", {})}))
    return path


def measured_run(config, ranks=1, *options, repeats=3):
    """The fastest of some fresh runs: wall seconds, the largest rank's bytes, and the archive."""
    runs = []
    for _ in range(repeats):
        archive, start = scratch(".h5"), time.perf_counter()
        wrapper = [sys.executable, "-c", REPORTING_PEAK]
        peaks = run_command(config, archive, ranks, *options, wrapper=wrapper).stdout.split()
        runs.append((time.perf_counter() - start, 1024 * max(map(int, peaks)), archive))
    return min(runs)


def core_seconds(archive):
    units = ispi_mpi.read_archive(archive).units
    return units["seconds"] @ units["ranks"]


def large_units():
    sample = np.random.default_rng(0).normal(size=(20_000, 14, 28)).view(complex)
    per_entry = 2 * fastest(lambda: np.linalg.det(sample)) / len(sample)
    rows = []
    for K, ranks, memory in ((7, 1, None), (7, 1, 2), (7, 2, None), (8, 1, None), (8, 2, 2)):
        config = config_with(ispi={"t_K": 1.5, "K": K})
        options = ["--memory", f"{memory}G"] if memory else []
        wall, peak, archive = measured_run(config, ranks, *options, repeats=3 if K == 7 else 1)
        plan = ispi_mpi.plan(config, ranks=ranks, memory=memory and memory * 2**30)
        (unit,) = ispi_mpi.export(archive)
        rows.append(
            [K, ranks, " ".join(options) or "default", f"{unit['stored_fraction']:.0%}",
             f"{unit['seconds']:.2f} s",
             f"{2**28 * per_entry / unit['seconds']:.0f}" if K == 7 else "",
             f"{wall:.1f} s ({plan.wall_seconds:.1f} s)",
             f"{cost.format_bytes(peak)} ({cost.format_bytes(plan.memory)})"]
        )  # fmt: skip
    header = ["K", "ranks", "memory", "rows kept", "the unit", "times LAPACK"]
    header += ["the command (`plan`)", "peak a rank (`plan`)"]
    baseline = (
        f"LAPACK takes {1e6 * per_entry:.1f} µs an entry, so {2**28 * per_entry:.0f} s for 2^28."
    )
    return f"{baseline}\n\n{table(header, rows)}"


def entry_seconds(K, build):
    """Seconds for one computed entry: recomputed, stored, read back, and measured."""
    kernel = TreeKernel(Window.build(MODEL.dot, K, 1.5 / K), build)
    rows = np.arange(min(int(row_count(K)), 2**25 // 4**K))
    weights, total = np.ones(len(rows), complex), np.zeros(kernel.packed_size, complex)
    stored = np.ones(len(rows) * kernel.packed_size + 4, complex)
    stored = stored[-stored.ctypes.data % 64 // 16 :]
    passes = (
        lambda: kernel.multiply(rows, weights, total),
        lambda: kernel.store(rows, stored),
        lambda: kernel.multiply_stored(stored, weights, total),
        lambda: kernel.measure(rows),
    )
    return [fastest(one_pass, 7) / (len(rows) * 4**K) for one_pass in passes]


def entries():
    times = {K: 1e9 * np.array(entry_seconds(K, preferred_build())) for K in range(5, 9)}
    rows = [[K, *(f"{t:.2f} ns" for t in row)] for K, row in times.items()]
    spread = np.max(list(times.values()), axis=0) / np.min(list(times.values()), axis=0)
    rows.append(["largest/smallest", *(f"{ratio:.1f}" for ratio in spread)])
    return table(["K", "recomputed step", "storing", "stored step", "measurement"], rows)


def operations_per_entry(K):
    """Real operations of a recomputed step, counted in tree.c."""
    last_two = 2 * 75 + 4 * 44  # last_pair of both spins, then emit of four children

    def child(left):  # eliminate for both spins, and two products for the weight
        return 2 * (41 + 20 * (left - 1) + 12 * (left - 1) ** 2) + 12

    return last_two / 16 + sum(child(left) / 4 ** (left - 1) for left in range(3, K + 1))


def arithmetic():
    a = np.random.default_rng(0).normal(size=(1000, 2000)).view(complex)
    # Taking turns keeps a slow spell of the machine from favouring one side.
    rounds = [
        [fastest(lambda: a @ a), *(entry_seconds(7, build)[0] for build in available_builds())]
        for _ in range(4)
    ]
    product, *kernels = np.min(rounds, axis=0)
    zgemm = 8 * len(a) ** 3 / product
    rows = []
    for build, seconds in zip(available_builds(), kernels):
        rate = operations_per_entry(7) / seconds
        rows.append([build, f"{rate / 1e9:.1f}", f"{rate / zgemm:.0%}"])
    text = f"An entry takes {operations_per_entry(7):.0f} operations; "
    text += f"`zgemm` reaches {zgemm / 1e9:.1f} Gflop/s."
    return f"{text}\n\n{table(['build', 'Gflop/s', 'of `zgemm`'], rows)}"


def two_cores():
    jobs = {
        "a sweep of 48 default currents": config_with(
            model={"bias": {"start": 0.1, "stop": 3, "num": 48}}
        ),
        "one K = 7 unit": config_with(ispi={"t_K": 1.5, "K": 7}),
        "one K = 8 unit": config_with(ispi={"t_K": 1.5, "K": 8}),
    }
    rows = []
    for name, config in jobs.items():
        # Alternating keeps a slow spell of the machine from favouring one side.
        pairs = [[measured_run(config, ranks, repeats=1) for ranks in (1, 2)] for _ in range(3)]
        (one, _, first), (two, _, second) = map(min, zip(*pairs))
        alone, shared = (core_seconds(archive) for archive in (first, second))
        ratios = [f"{one / two:.2f}", f"{2 * alone / shared:.2f}", f"{two - shared / 2:.2f} s"]
        rows.append([name, f"{one:.1f} s", f"{two:.1f} s", *ratios])
    header = ["job", "one core", "two cores", "ratio", "ratio inside the units"]
    return table([*header, "start-up and idle, two cores"], rows)


def master():
    rows = []
    for count in (10_000, 100_000):
        model = {"U": 0, "bias": {"start": 0.1, "stop": 3, "num": count}}
        wall, _, archive = measured_run(config_with(model=model, method="analytic"), repeats=1)
        opening = fastest(lambda archive=archive: ispi_mpi.read_archive(archive), 1)
        tabling = fastest(lambda archive=archive: ispi_mpi.extrapolate(archive), 1)
        overhead = (wall - core_seconds(archive)) / count
        rows.append(
            [
                f"{count:,}",
                f"{wall:.1f} s",
                f"{1e6 * overhead:.0f} µs",
                f"{opening:.2f} s",
                f"{tabling:.1f} s",
            ]
        )
    header = [
        "units",
        "the command",
        "outside the solver, a unit",
        "reading the archive",
        "its table",
    ]
    model = {"bias": {"start": 0.1, "stop": 3, "num": 5000}}
    each = unbatched_seconds(config_with(model=model, ispi={"t_K": 1, "K": 6}))
    return (
        f"{table(header, rows)}\n\nA unit that travels alone costs the master {1e6 * each:.0f} µs. "
        f"Batches hold at least 25 ms of work, so it can feed about {0.025 / each:.0f} ranks "
        f"with the quickest units, {0.1 / each:,.0f} at K = 6 and {1.3 / each:,.0f} at K = 7."
    )


def unbatched_seconds(config):
    """The master's own time for a unit, against workers that answer at once through pickles."""

    class InstantWorkers(Mailbox):
        def __init__(self):
            self.rank, self.size, self.answers = 0, 1000, []

        def send(self, rank, work):
            work.units["state"] = 1
            self.answers.append(pickle.dumps(Report(work.rows, work.units, work.ranks)))

        def receive(self):
            answers, self.answers = self.answers, []
            return map(pickle.loads, answers)

    parsed = ispi_mpi.load_config(config)
    with ArchiveWriter(scratch(".h5")) as writer:
        rows = writer.request(build_units(parsed), describe_run(parsed))
        rank = Master(InstantWorkers(), StopRequest(), 2e9, writer, rows, "tree", False, "none")
        return fastest(rank.work, 1) / len(rows)


def time_to_accuracy():
    def ispi(grid):
        config = config_with(ispi=grid)

        def current():
            archive = scratch(".h5")
            ispi_mpi.run(config, archive, progress="none")
            return ispi_mpi.extrapolate(archive)["I_p"][0]

        return current

    def modes():
        fit.cache_clear()
        return ispi_mpi.solve(MODEL, ispi_mpi.ModesSettings(1e-4))["I"]

    contenders = {
        **{
            f"QuTiP, {name}: width {s[0]}, {s[1]} Padé terms, depth {s[2]}": lambda s=s: (
                heom.heom_current(*s)
            )
            for name, s in HEOM_SETTINGS.items()
        },
        "ISPI, default settings": ispi({}),
        "ISPI, t_K = 1, 1.5, 2 and K = 2, 3, 4": ispi({"t_K": [1, 1.5, 2], "K": [2, 3, 4]}),
        "`modes`, tolerance 1e-4": modes,
    }
    errors = {name: abs(run() / heom.EXACT_CURRENT - 1) for name, run in contenders.items()}
    seconds = {name: fastest(run) for name, run in contenders.items()}
    baselines = list(seconds.values())[:2]
    rows = [
        [name, f"{errors[name]:.4%}", f"{time:.3f} s", *(f"{b / time:.3g}" for b in baselines)]
        for name, time in seconds.items()
    ]
    whole = measured_run(config_with())[0]
    note = f"As a command, start-up included, the default ISPI current takes {whole:.2f} s."
    header = ["method", "true error", "time", "times the first", "times the second"]
    return f"{table(header, rows)}\n\n{note}"


def cluster_model():
    recomputed, _, _, measurement = entry_seconds(8, preferred_build())
    rows = []
    for K, ranks in itertools.product((9, 10), (1000, 3000, 10_000)):
        members = min(ranks, int(row_count(K)) // 32)
        own = 8 * math.ceil(row_count(K) / members / 8) * 4**K
        compute = own * (6 * recomputed + measurement)
        reduced = 12 * 4**K
        reduce = 6 * (2 * reduced / 0.2e9 + 6 * 5e-6 * math.log2(members))
        vector = np.ones((8, 2 * 4**K))
        mixing = 6 * 3 * fastest(lambda vector=vector: vector @ vector.T)
        total = compute + reduce + mixing
        rows.append(
            [K, f"{ranks:,}", f"{members:,}", f"{compute:.2f} s", cost.format_bytes(reduced),
             f"{reduce + mixing:.2f} s", f"{total:.1f} s", f"{compute / total:.0%}",
             cost.format_bytes(cost.least_memory(K))]
        )  # fmt: skip
    header = ["K", "cores", "in one group", "rows", "reduced a step", "reduction and mixing"]
    return table([*header, "a unit", "efficiency", "memory a rank"], rows)


SECTIONS = (
    hardware,
    large_units,
    entries,
    arithmetic,
    two_cores,
    master,
    time_to_accuracy,
    cluster_model,
)

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            publish(sys.argv[1], section.__name__, section())
