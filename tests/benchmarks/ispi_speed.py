"""ISPI's kernels, beside LAPACK."""

import itertools
import math
from dataclasses import replace

import numpy as np
from report import table
from timing import MODEL, config_with, core_seconds, fastest, measured_run

import ispi_mpi
from ispi_mpi.arguments import format_bytes
from ispi_mpi.campaign.cost import PROCESS_BYTES
from ispi_mpi.solvers.interface.libraries import instruction_sets
from ispi_mpi.solvers.ispi.kernels.tree import TreeKernel, preferred_build
from ispi_mpi.solvers.ispi.kernels.window import Window
from ispi_mpi.solvers.ispi.transfer import row_count, working_memory


def large_units():
    sample = np.random.default_rng(0).normal(size=(20_000, 14, 28)).view(complex)
    per_entry = 2 * fastest(lambda: np.linalg.det(sample)) / len(sample)
    rows = []
    for K, ranks, memory in ((7, 1, None), (7, 1, 2), (7, 2, None), (8, 1, None), (8, 2, 2)):
        config = config_with(ispi={"t_K": 1.5, "K": K})
        options = ["--memory", f"{memory}G"] if memory else []
        wall, peak, archive = measured_run(config, ranks, *options, repeats=2 if K == 7 else 1)
        plan = ispi_mpi.plan(config, ranks=ranks, memory=memory and memory * 2**30)
        (unit,) = ispi_mpi.export(archive)
        rows.append(
            [K, ranks, " ".join(options) or "default", f"{unit['stored_fraction']:.0%}",
             f"{unit['seconds']:.2f} s",
             f"{2**28 * per_entry / unit['seconds']:.0f}" if K == 7 else "",
             f"{wall:.1f} s ({plan.wall_seconds:.1f} s)",
             f"{format_bytes(peak)} ({format_bytes(plan.memory)})"]
        )  # fmt: skip
    header = ["K", "ranks", "memory", "rows kept", "the unit", "times LAPACK"]
    header += ["the command (`plan`)", "peak a rank (`plan`)"]
    baseline = (
        f"LAPACK takes {1e6 * per_entry:.1f} µs an entry on the sample, which scales to "
        f"{2**28 * per_entry:.0f} s for 2^28."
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
        [fastest(lambda: a @ a), *(entry_seconds(7, build)[0] for build in instruction_sets())]
        for _ in range(4)
    ]
    product, *kernels = np.min(rounds, axis=0)
    zgemm = 8 * len(a) ** 3 / product
    rows = []
    for build, seconds in zip(instruction_sets(), kernels):
        rate = operations_per_entry(7) / seconds
        rows.append([build, f"{rate / 1e9:.1f}", f"{rate / zgemm:.0%}"])
    text = f"An entry takes {operations_per_entry(7):.0f} operations; "
    text += f"`zgemm` reaches {zgemm / 1e9:.1f} Gflop/s."
    return f"{text}\n\n{table(['build', 'Gflop/s', 'of `zgemm`'], rows)}"


def two_cores():
    jobs = {
        "a sweep of 16 default currents": config_with(
            model={"bias": {"start": 0.1, "stop": 3, "num": 16}}
        ),
        "one K = 7 unit": config_with(ispi={"t_K": 1.5, "K": 7}),
    }
    rows = []
    for name, config in jobs.items():
        # Alternating keeps a slow spell of the machine from favouring one side.
        pairs = [[measured_run(config, ranks, repeats=1) for ranks in (1, 2)] for _ in range(2)]
        (one, _, first), (two, _, second) = map(min, zip(*pairs))
        alone, shared = (core_seconds(archive) for archive in (first, second))
        ratios = [f"{one / two:.2f}", f"{2 * alone / shared:.2f}", f"{two - shared / 2:.2f} s"]
        rows.append([name, f"{one:.1f} s", f"{two:.1f} s", *ratios])
    header = ["job", "one core", "two cores", "ratio", "ratio inside the units"]
    return table([*header, "start-up and idle, two cores"], rows)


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
            [K, f"{ranks:,}", f"{members:,}", f"{compute:.2f} s", format_bytes(reduced),
             f"{reduce + mixing:.2f} s", f"{total:.1f} s", f"{compute / total:.0%}",
             format_bytes(PROCESS_BYTES + working_memory(K))]
        )  # fmt: skip
    header = ["K", "cores", "in one group", "rows", "reduced a step", "reduction and mixing"]
    return table([*header, "a unit", "efficiency", "memory a rank"], rows)


def tilted_units():
    model = replace(MODEL, alignment="ap", angle=90)

    def seconds(model, K, kernel="tree", repeats=3):
        return fastest(
            lambda: ispi_mpi.solve(model, ispi_mpi.IspiSettings(1.5, K, kernel=kernel)), repeats
        )

    rows = []
    for K in (4, 5, 6, 7):
        tree, collinear = (seconds(m, K, repeats=3 if K < 7 else 1) for m in (model, MODEL))
        lapack = seconds(model, K, "lapack", 1) if K < 6 else None
        ratio = f"{lapack:.1f} s, {lapack / tree:.0f} times more" if lapack else ""
        rows.append([K, f"{tree:.3f} s", f"{tree / collinear:.1f}", ratio])
    return table(["K", "tree", "times a collinear unit", "the same unit with `lapack`"], rows)
