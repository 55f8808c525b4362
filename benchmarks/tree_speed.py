"""ISPI's tree kernel, beside LAPACK."""

import numpy as np
from report import table
from timing import MODEL, config_with, fastest, measured_run, zgemm_rate

import ispi_mpi
from ispi_mpi.arguments import format_bytes
from ispi_mpi.solvers.interface.libraries import instruction_sets
from ispi_mpi.solvers.ispi.kernels.tree import TreeKernel, preferred_build
from ispi_mpi.solvers.ispi.kernels.window import Window
from ispi_mpi.solvers.ispi.transfer import row_count


def large_units():
    sample = np.random.default_rng(0).normal(size=(20_000, 14, 28)).view(complex)
    per_entry = 2 * fastest(lambda: np.linalg.det(sample)) / len(sample)
    rows = []
    for K, ranks, memory in ((7, 1, None), (7, 1, 2), (7, 2, None), (8, 1, None), (8, 2, 2)):
        config = config_with(ispi={"t_K": 1.5, "K": K, "kernel": "tree"})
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
    # Taking turns keeps a slow spell of the machine from favouring one side.
    rounds = [
        [1 / zgemm_rate(), *(entry_seconds(7, build)[0] for build in instruction_sets())]
        for _ in range(4)
    ]
    per_operation, *kernels = np.min(rounds, axis=0)
    zgemm = 1 / per_operation
    rows = []
    for build, seconds in zip(instruction_sets(), kernels):
        rate = operations_per_entry(7) / seconds
        rows.append([build, f"{rate / 1e9:.1f}", f"{rate / zgemm:.0%}"])
    text = f"An entry takes {operations_per_entry(7):.0f} operations; "
    text += f"`zgemm` reaches {zgemm / 1e9:.1f} Gflop/s."
    return f"{text}\n\n{table(['build', 'Gflop/s', 'of `zgemm`'], rows)}"
