"""How often the error bars hold the truth, on points that played no part in their tuning."""

import itertools
import math
from functools import partial

import numpy as np
from helpers.support import log_uniform, parameters, reference, run_config, write_config

import ispi_mpi

HELD_OUT = reference("held_out")


def default_ispi(folder, rows, ranks=0):
    """The table's row for each of `rows`, which may each have a t_m of their own."""
    archive = folder / "held_out.h5"
    for t_m in {row["t_m"] for row in rows}:
        points = [parameters(row) for row in rows if row["t_m"] == t_m]
        config = write_config(
            folder, points=points, ispi={"t_m": str(t_m).replace("inf", "stationary")}
        )
        if ranks and len(points) > 1:
            run_config(config, archive, ranks=ranks)
        else:
            ispi_mpi.run(config, archive, progress="none")
    table = ispi_mpi.extrapolate(archive)
    return [next(iter(table.where(**parameters(row)))) for row in rows]


def misses_in_bars(found, truth):
    """For the currents, the TMR and the occupations: a row of misses for each point.

    What the reference's own error can explain is taken off.
    """

    def miss(name, own_error):
        pairs = zip(found, truth)
        return [max(abs(a[name] - b[name]) - own_error(b), 0) / a[f"{name}_err"] for a, b in pairs]

    truth = [row | {"TMR": 1 - row["I_ap"] / row["I_p"]} for row in truth]
    currents = [miss(n, lambda b, n=n: b["I_rel_err"] * abs(b[n])) for n in ("I_p", "I_ap")]
    names = [f"n_{spin}_{a}" for spin in ("up", "down") for a in ("p", "ap")]
    occupations = [miss(name, lambda b: b["n_err"]) for name in names]
    tmr = [miss("TMR", lambda b: 2 * b["I_rel_err"])]
    return [np.transpose(part) for part in (currents, tmr, occupations)]


def random_device(seed):
    """The constants of `modes` were chosen on another stream of random numbers."""
    uniform = np.random.default_rng([2026, seed]).uniform
    U = uniform(-50, 50)
    return {
        "U": U,
        "epsilon0": uniform(-1, 1) * (abs(U) + 3),
        "bias": uniform(-1, 1) * (2 * abs(U) + 5),
        "temperature": log_uniform(uniform, 1e-3, 50) if seed % 10 else 0,
        **{f"polarization_{side}": uniform(-0.95, 0.95) for side in ("left", "right")},
        **{f"gamma_{side}": uniform(0.2, 1.8) for side in ("left", "right")},
        "alignment": ["p", "ap"][seed // 10 % 2],
    }


def modes_statistics(folder, count, seconds):
    """`modes` at tolerance 1e-3 against itself at 1e-5: the misses in bars of G, n↑ and n↓; the
    share of points that are flagged; and the unflagged points that were dropped, since 1e-5 did
    not converge within `seconds`."""
    points, archive = [random_device(seed) for seed in range(count)], folder / "devices.h5"
    for settings in ({"tolerance": 1e-3}, {"tolerance": 1e-5, "time_limit": seconds}):
        config = write_config(folder, points=points, method="modes", modes=settings)
        run_config(config, archive, ranks=2)
    loose, tight = (ispi_mpi.export(archive).where(tolerance=t) for t in (1e-3, 1e-5))
    compared = (loose["state"] == "done") & (tight["state"] == "done")
    misses = [abs(loose[n] - tight[n]) / loose[f"{n}_err"] for n in ("G", "n_up", "n_down")]
    dropped = loose.take((loose["state"] == "done") & ~compared)
    return np.transpose(misses)[compared], np.mean(loose["state"] != "done"), dropped


def random_tilted_point(seed):
    """Seeds below 100 served to choose the constants of ISPI's bars for tilted valves."""
    uniform = np.random.default_rng([90, seed]).uniform
    gamma = 1 if seed % 4 else 10 ** uniform(-2, 0)
    temperature = log_uniform(uniform, 0.1, 3)
    return {
        "U": uniform(0.3, 2) * (-1 if seed % 6 == 0 else 1),
        "epsilon0": uniform(-3, 3),
        "bias": log_uniform(uniform, 0.02, 6) if seed % 11 else 0,
        "temperature": temperature,
        "temperature_difference": uniform(-1, 1) * temperature * (seed % 5 == 1 and seed % 11 > 0),
        "angle": uniform(5, 175),
        **{f"polarization_{side}": uniform(0.1, 0.95) for side in ("left", "right")},
        **{f"gamma_{side}": gamma * uniform(0.6, 1.4) for side in ("left", "right")},
        **{f"zeeman{axis}": uniform(-0.8, 0.8) * (seed % 2) for axis in ("", "_x", "_y")},
        "alignment": "ap",
    }


def tilted_statistics(folder, seeds, ranks=0):
    """ISPI's misses in bars against `modes`, of G, n↑ and the spin; and the unflagged rows."""
    points, tables = [random_tilted_point(seed) for seed in seeds], []
    for method in ("ispi", "modes"):  # apart, or a disagreement would flag the row
        config = write_config(folder, points=points, method=method, measure=["spin"])
        run_config(config, folder / f"tilted_{method}.h5", ranks=ranks)
        tables.append(ispi_mpi.extrapolate(folder / f"tilted_{method}.h5"))
    found, truth = tables
    names = [f"{name}_ap" for name in ("G", "n_up", "spin_x", "spin_y", "spin_z")]
    misses = [(abs(found[n] - truth[n]) - truth[f"{n}_err"]) / found[f"{n}_err"] for n in names]
    return np.maximum(np.transpose(misses), 0), found["flag"] == ""


def random_strong_point(seed):
    """A point and its t_m. Three in four are within the reach of large K: |U| ≤ 4, T ≥ 0.1 and no
    weakly coupled spin. Seeds below 1000 served to choose the constants of those bars."""
    random = np.random.default_rng([4, seed])
    uniform = random.uniform
    spread = partial(log_uniform, uniform)

    def chance(share):
        return bool(uniform() < share)

    left = uniform(0.6, 1.4)
    point = {
        "U": (uniform(0.3, 2) if chance(0.4) else uniform(2, 4)) * (-1 if chance(0.15) else 1),
        "epsilon0": uniform(-1, 1) * (0.5 if chance(0.35) else 4),
        "bias": 0 if chance(0.1) else spread(0.05, 8),
        "temperature": spread(0.1, 0.15 if chance(0.35) else 3),
        "gamma_left": left,
        "gamma_right": 2 - left,
        **{f"polarization_{side}": uniform(0, 0.7) for side in ("left", "right")},
        "zeeman": uniform(-1, 1) * chance(0.4),
        "alignment": "p" if chance(0.5) else "ap",
    }
    t_m = math.inf
    if seed % 4 == 3:
        weak, polarization = spread(0.03, 0.5), uniform(0.8, 0.97)
        point |= [
            {"temperature": spread(1e-3, 0.1)},
            {"U": uniform(4, 8)},
            {"gamma_left": weak * left, "gamma_right": weak * (2 - left)},
            {"polarization_left": polarization, "polarization_right": polarization},
            {"epsilon0": uniform(-12, 12), "bias": spread(2, 30)},
            {},
        ][seed // 4 % 6]
        t_m = round(spread(1, 20), 2) if seed // 4 % 6 == 5 else t_m
    return point, t_m


def large_K_statistics(folder, seeds, ranks=0, K_max=9):
    """ISPI with `K_max` against `modes`, in both alignments. For each point: its parameters, the
    row, the truth, and the core time of each alignment."""
    points = {seed: random_strong_point(seed) for seed in seeds}
    archives = {method: folder / f"large_K_{method}.h5" for method in ("ispi", "modes")}
    for point, _ in points.values():
        del point["alignment"]
    for t_m, (method, archive) in itertools.product(
        {t for _, t in points.values()}, archives.items()
    ):
        own = {"t_m": str(t_m).replace("inf", "stationary")}
        own |= {"K_max": K_max} if method == "ispi" else {"tolerance": 1e-5}
        chosen = [point for point, time in points.values() if time == t_m]
        config = write_config(folder, points=chosen, method=method, **{method: own})
        run_config(config, archive, ranks=ranks)
    tables, units = (
        list(map(ispi_mpi.extrapolate, archives.values())),
        ispi_mpi.export(archives["ispi"]),
    )
    for seed, (point, _) in points.items():
        row, truth = (next(iter(table.where(**point))) for table in tables)
        both = (units.where(**point, alignment=a) for a in ("p", "ap"))
        yield seed, row, truth, [own["seconds"] @ own["ranks"] for own in both]


def misses_and_bars(row, truth, names):
    """What the truth's own error can explain is taken off."""
    misses = [max(abs(row[n] - truth[n]) - truth[f"{n}_err"], 0) for n in names]
    return np.array(misses), np.array([row[f"{n}_err"] for n in names])
