"""ISPI's low-rank kernel, beside the tree and LAPACK."""

import cProfile
import itertools
import math
import pstats
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from report import table
from timing import MODEL, config_with, core_seconds, fastest, measured_run, zgemm_rate

import ispi_mpi
from ispi_mpi.arguments import format_bytes
from ispi_mpi.solvers.interface.context import Context
from ispi_mpi.solvers.ispi import cost
from ispi_mpi.solvers.ispi.kernels.low_rank.terms import Expansion, KeptTerms
from ispi_mpi.solvers.ispi.kernels.window import Window
from ispi_mpi.solvers.ispi.transfer import row_count
from ispi_mpi.solvers.ispi.truncation import MomentTransfer

T_K = 1.5
TILTED = replace(MODEL, alignment="ap", angle=90)


def unit(model, K, kernel="low_rank", t_K=T_K):
    """The seconds of a stationary unit, and its result. Short ones get the best of three runs."""
    times = []
    while len(times) < 3 and sum(times) < 45:
        start = time.perf_counter()
        result = ispi_mpi.solve(model, ispi_mpi.IspiSettings(t_K, K, kernel=kernel))
        times.append(time.perf_counter() - start)
    assert result.converged
    return min(times), result


def beside_the_others(model, slices):
    rows, before, lapack = [], None, None
    for K in slices:
        seconds, result = unit(model, K)
        growth, before = f"{seconds / before:.1f}" if before else "", seconds
        row = [K, f"{seconds:.3g} s", growth, f"{result.diagnostics['states']:,}"]
        if K <= 8:
            tree, exact = unit(model, K, "tree")
            lapack = unit(model, K, "lapack")[0] if K <= 5 else 16 * lapack
            row += [f"{tree:.3g} s", f"{tree / seconds:.3g}"]
            row += [f"{abs(result['I'] / exact['I'] - 1):.0e}", "≈ " * (K > 5) + f"{lapack:,.1f} s"]
        rows.append(row + [""] * (8 - len(row)))
    header = ["K", "`low_rank`", "times the last K", "terms", "`tree`", "times `low_rank`"]
    return table([*header, "their difference in I", "`lapack`"], rows)


def collinear_units():
    return beside_the_others(MODEL, range(4, 13))


def tilted_units():
    return beside_the_others(TILTED, range(4, 11))


def default_current():
    configs = [config_with(ispi={"kernel": kernel}) for kernel in ("auto", "tree")]
    # Alternating keeps a slow spell of the machine from favouring one side.
    rounds = [[core_seconds(measured_run(c, repeats=1)[2]) for c in configs] for _ in range(5)]
    auto, tree = np.min(rounds, axis=0)
    return f"A default current's units take {auto:.2f} s with `auto`, and {tree:.2f} s with `tree`."


def shared_unit():
    config, rows = config_with(ispi={"t_K": T_K, "K": 12}), []
    runs = {ranks: measured_run(config, ranks, repeats=1) for ranks in (1, 2)}
    for ranks, (wall, peak, _) in runs.items():
        plan = ispi_mpi.plan(config, ranks=ranks)
        rows.append(
            [ranks, f"{wall:.1f} s ({plan.wall_seconds:.0f} s)", f"{runs[1][0] / wall:.2f}",
             f"{format_bytes(peak)} ({format_bytes(plan.memory)})"]
        )  # fmt: skip
    return table(["ranks", "the command (`plan`)", "speed-up", "peak a rank (`plan`)"], rows)


def shares_of_time(model, K, t_K):
    """The steps, the measurements and the ranking, by the profiler; and the unit's diagnostics."""
    with cProfile.Profile() as profile:
        result = ispi_mpi.solve(model, ispi_mpi.IspiSettings(t_K, K, kernel="low_rank"))
    stats = pstats.Stats(profile)
    cumulative = {(Path(path).stem, name): row[3] for (path, _, name), row in stats.stats.items()}
    parts = ("compiled", "step"), ("compiled", "measure"), ("ranking", "rank_minors")
    seconds = [cumulative[part] for part in parts]
    return stats.total_tt, np.array(seconds) / stats.total_tt, result.diagnostics


def step_rate(model, K, t_K, threshold):
    """Real operations a second, of a step's minors and their products; the elimination is not
    counted. A configuration passes on its own minors, and shares two sets with three others."""
    window = Window.build(model.dot, K, t_K / K)
    expansion = Expansion.of([window], threshold, lambda: None)
    terms = KeptTerms(expansion.rankings, threshold)
    transfer = MomentTransfer([window], 1, expansion.bases, terms, Context())
    seconds = fastest(lambda: transfer.apply(transfer.first_vector()))
    laplace = sum(order.columns.size for minors in terms.minors for order in minors.orders)
    return 8 * 1.5 * (len(terms) + laplace) * row_count(K) / seconds


def profile():
    strong = replace(MODEL, U=4, temperature=0.1)
    rows, zgemm = [], zgemm_rate()
    for name, model, t_K in (("usual", MODEL, T_K), ("U = 4, T = 0.1, t_K = 3", strong, 3)):
        for K in (7, 10):
            seconds, shares, found = shares_of_time(model, K, t_K)
            rate = step_rate(model, K, t_K, found["threshold"])
            rows.append(
                [name, K, f"{found['states']:,}", f"{seconds:.2g} s", *(f"{s:.0%}" for s in shares),
                 f"{rate / 1e9:.0f} Gflop/s, {rate / zgemm:.0%} of `zgemm`"]
            )  # fmt: skip
    header = ["point", "K", "terms", "profiled", "steps", "measuring", "ranking"]
    return table([*header, "a step with all terms"], rows)


def cluster_model():
    (serial, _), (seconds, result) = unit(MODEL, 4), unit(MODEL, 10)
    reduced, steps = 16 * result.diagnostics["states"], result.diagnostics["iterations"]
    rows = []
    for K, ranks in itertools.product((12, 14, 16), (100, 1000, 10_000)):
        members = min(ranks, int(cost.most_members(K, low_rank=True)))
        own = 8 * math.ceil(cost.subtree_count(K) / members / 8) / cost.subtree_count(K)
        compute = (seconds - serial) * 4 ** (K - 10) * own
        # A step has up to three collectives, of which one carries the moments.
        reduce = steps * (2 * reduced / 0.2e9 + 3 * 6 * 5e-6 * math.log2(members))
        total = compute + reduce + serial
        rows.append(
            [K, f"{ranks:,}", f"{members:,}", f"{compute:.3g} s", f"{reduce + serial:.2f} s",
             f"{(seconds - serial) * 4 ** (K - 10) / (members * total):.0%}"]
        )  # fmt: skip
    header = ["K", "cores", "in one group", "the sums", "set-up and reduction", "efficiency"]
    return (
        f"{table(header, rows)}\n\nEach of {steps} steps reduces at most {format_bytes(reduced)}."
    )
