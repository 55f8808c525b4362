"""The master and the archive."""

from report import table
from timing import config_with, core_seconds, fastest, measured_run, scratch

import ispi_mpi


def free_sweep(count, **sections):
    model = {"U": 0, "bias": {"start": 0.1, "stop": 3, "num": count}}
    return config_with(model=model, method="analytic", **sections)


def commands():
    jobs = {
        "start-up: one `analytic` unit": (config_with(model={"U": 0}, method="analytic"), 7),
        "the default ISPI current": (config_with(), 5),
        "100,000 `analytic` units": (free_sweep(100_000), 1),
    }
    rows = [[name, f"{measured_run(c, repeats=n)[0]:.2f} s"] for name, (c, n) in jobs.items()]
    return table(["`ispi-mpi run`", "time"], rows)


def spectra():
    rows, omega = [], {"start": -5, "stop": 5, "num": 1000}
    for count in (1000, 10_000):
        config = free_sweep(count, measure="spectral_function", spectrum={"omega": omega})
        wall, peak, archive = measured_run(config, repeats=1)
        jobs = (
            lambda a=archive: ispi_mpi.extrapolate(a),
            lambda a=archive: ispi_mpi.merge([a], scratch(".h5")),
        )
        sizes = (f"{size / 2**20:.0f} MB" for size in (peak, archive.stat().st_size))
        rows.append(
            [f"{count:,}", f"{wall:.1f} s", *sizes, *(f"{fastest(job, 1):.1f} s" for job in jobs)]
        )
    return table(["spectra", "`run`", "its peak memory", "archive", "its table", "`merge`"], rows)


def two_cores():
    jobs = {
        "a sweep of 16 default currents": config_with(
            model={"bias": {"start": 0.1, "stop": 3, "num": 16}}
        ),
        "one K = 10 unit": config_with(ispi={"t_K": 1.5, "K": 10}),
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
