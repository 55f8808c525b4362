"""Arranges the paper's figures from the archives of these configs: draw.py FOLDER [NAME ...]."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ispi_mpi import Archive, Table, extrapolate, read_archive
from ispi_mpi.analysis.comparison import relative_deviation
from ispi_mpi.analysis.peaks import central_width
from ispi_mpi.analysis.plots.convergence import draw_memory_times, draw_time_steps, units_of_point
from ispi_mpi.analysis.plots.curves import draw_curves, draw_julliere
from ispi_mpi.analysis.plots.figure import fixed_parameters, panels
from ispi_mpi.analysis.plots.maps import draw_map
from ispi_mpi.analysis.plots.style import PALETTE, axis_label, describe, save, styled
from ispi_mpi.solvers.interface.work_units import model_of
from ispi_mpi.solvers.ispi.memory_times import multiples_for
from ispi_mpi.solvers.ispi.reach import LARGE_K


def curves(axes: Axes, table: Table, x: str, y: str = "TMR", every: int = 1) -> None:
    """One panel, titled with its fixed parameters. `every` thins dense ISPI points."""
    shown = (table["method"] != "ispi") | np.isin(table[x], table.distinct(x)[::every])
    draw_curves(axes, table.take(shown), x, y)
    axes.set_title(fixed_parameters(table))


def move_legend(axes: Axes, **placement: object) -> None:
    axes.legend(handles=axes.get_legend().legend_handles, **placement)


def green_function(figure: Figure, archive: Archive) -> None:
    (axes,) = panels(figure, 1)
    channel = model_of(archive.units[0]).channel(+1)
    t = np.linspace(-8, 8, 801)
    lesser = channel.keldysh(t) + channel.decay(t) / 2
    axes.plot(t, lesser.real, color=PALETTE[0], label="real part")
    axes.plot(t, lesser.imag, "--", color=PALETTE[1], label="imaginary part")
    axes.set(
        xlabel=r"$t - t'$  $[\hbar/\Gamma]$", ylabel=r"$D^{+-}_\uparrow(t - t')$", xlim=(-8, 8)
    )
    axes.set_title(fixed_parameters(extrapolate(archive)) + ", ap")
    axes.legend(loc="upper left")
    inset = axes.inset_axes((0.69, 0.6, 0.28, 0.35))
    inset.semilogy(t[t >= 0], np.abs(lesser[t >= 0]), color="black")
    inset.set_xlabel(r"$t - t'$", fontsize=8, labelpad=0)
    inset.text(0.5, 0.75, r"$|D^{+-}_\uparrow|$", transform=inset.transAxes, fontsize=8)
    inset.tick_params(labelsize=7)


def convergence(figure: Figure, archive: Archive) -> None:
    steps, paper, long_steps, plateau = panels(figure, 4)
    exact = extrapolate(archive).where(method="modes")
    for colour, row in zip(PALETTE, exact):
        units = units_of_point(archive.units, U=row["U"])
        short = units[units["t_K"] <= 1.5]
        label = describe({"U": row["U"]})
        draw_memory_times(paper, short, scheme="paper", colour=colour, label=label)
        draw_memory_times(plateau, units, colour=colour, label=label)
        for axes in (paper, plateau):
            axes.axhline(row["I_p"], color="black", linestyle=":", linewidth=0.8)
        if row["U"] == 1:
            draw_time_steps(steps, short, scheme="paper")
            draw_time_steps(long_steps, units[units["t_K"] > 1.5])
    steps.set_title(r"the paper's $t_K$ at $U = \Gamma$, straight lines")
    paper.set_title("the paper's scheme; dotted: modes")
    long_steps.set_title(r"longer $t_K$ at $U = \Gamma$, parabolas")
    plateau.set_title("the default scheme; dotted: modes")
    for axes in (paper, plateau):
        axes.set_ylim(0.163, 0.208)
        axes.legend(ncols=4, loc="upper center", columnspacing=0.6, handletextpad=0)
    figure.suptitle(fixed_parameters(exact) + ", parallel")


def large_K(figure: Figure, archive: Archive) -> None:
    steps, errors = panels(figure, 2)
    (exact,) = extrapolate(archive).where(method="modes")
    units = units_of_point(archive.units)
    dots = steps.scatter(units["t_K"] / units["K"], units["I"], 12, units["K"], cmap="viridis")
    figure.colorbar(dots, label="$K$")
    steps.axhline(exact["I_p"], color="black", linestyle=":", linewidth=0.8)
    steps.set(xlabel=r"$\delta t$  $[\hbar/\Gamma]$", ylabel=axis_label("I"), xlim=(0, None))
    steps.set_title("the units of all $t_K$; dotted: modes")
    for K_max in range(LARGE_K, units["K"].max() + 1):
        own = units[(units["K"] <= K_max) & (units["t_K"] <= multiples_for(K_max)[-1])]
        (row,) = extrapolate(replace(archive, units=own))
        deviation, bar = 100 * np.array([row["I_p"] - exact["I_p"], row["I_p_err"]]) / exact["I_p"]
        errors.errorbar(K_max, deviation, bar, fmt="o", color=PALETTE[0], capsize=1.5)
    errors.axhline(0, color="black", linestyle=":", linewidth=0.8)
    errors.set(xlabel=r"$K_\mathrm{max}$", ylabel="deviation from modes  [%]")
    errors.set(title="the extrapolated current", xticks=range(LARGE_K, units["K"].max() + 1))
    figure.suptitle(fixed_parameters(extrapolate(archive)) + ", parallel")


def noninteracting(figure: Figure, archive: Archive) -> None:
    table = extrapolate(archive)
    current, bias, gate = panels(figure, 3, columns=3)
    curves(current, table.where(polarization=0.8, epsilon0=0), "bias", "I", every=8)
    curves(bias, table.where(polarization=0.8, epsilon0=0), "bias", every=5)
    curves(gate, table.where(bias=0.1), "epsilon0", every=8)
    gate.set_ylim(0, 1)
    move_legend(gate, ncols=2, loc="upper center")


def perturbation(figure: Figure, archive: Archive) -> None:
    for axes, (_, table) in zip(panels(figure, 2), extrapolate(archive).groups(["epsilon0"])):
        from_modes, from_ispi = (
            relative_deviation(table, reference).where(method=["sequential", "cotunneling"])
            for reference in ("modes", "ispi")
        )
        draw_curves(axes, from_ispi, "temperature", "I", points=True)
        draw_curves(axes, from_modes, "temperature", "I")
        axes.set(yscale="log", ylabel=r"$|I_\mathrm{pert}/I - 1|$", title=fixed_parameters(table))
    figure.suptitle("lines: against modes; points: against ISPI")


def temperature_orders(figure: Figure, archive: Archive) -> None:
    for axes, (_, table) in zip(panels(figure, 2), extrapolate(archive).groups(["bias"])):
        curves(axes, table, "temperature", every=10)
        axes.set_ylim(0.1, 0.36)
        move_legend(axes, loc="upper right", labelspacing=0.25)


def temperature(figure: Figure, archive: Archive) -> None:
    for axes, (_, table) in zip(panels(figure, 2), extrapolate(archive).groups(["bias"])):
        curves(axes, table, "temperature")


def tmr_map(figure: Figure, archive: Archive) -> None:
    table = extrapolate(archive)
    left, right = panels(figure, 2)
    draw_map(left, table.where(polarization=0.5), "epsilon0", "bias", "TMR", maxima=True)
    left.set_title(fixed_parameters(table.where(polarization=0.5)))
    cuts = {
        "epsilon0": ("bias", r"along $\epsilon_0$", "o-"),
        "bias": ("epsilon0", "along $eV$", "s-"),
    }
    for colour, (along, (across, label, style)) in zip(PALETTE, cuts.items()):
        cut = table.where(**{across: 0})
        cut = cut.take(cut[along] >= 0)
        widths = [central_width(t[along], t["TMR"]) for _, t in cut.groups(["polarization"])]
        right.plot(cut.distinct("polarization"), widths, style, color=colour, label=label)
    right.set(xlabel=axis_label("polarization"), ylabel=r"full width at half height  $[\Gamma]$")
    right.set(title="the central peak, above the minima beside it", ylim=(0, None))
    right.legend()


def gate_orders(figure: Figure, archive: Archive) -> None:
    (axes,) = panels(figure, 1)
    figure.set_figwidth(5)
    table = extrapolate(archive)
    curves(axes, table, "epsilon0", every=10)
    draw_julliere(axes, table, "epsilon0")
    axes.set_ylim(-0.1, 0.8)
    move_legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))


def gate(figure: Figure, archive: Archive, expansion: Archive) -> None:
    table = extrapolate(archive)
    low, high, cotunneling = panels(figure, 3, columns=3)
    curves(low, table.where(bias=0.1, method=["ispi", "modes"]), "epsilon0", every=2)
    curves(high, table.where(bias=1.5, method=["ispi", "modes"]), "epsilon0", every=2)
    curves(cotunneling, extrapolate(expansion), "epsilon0")
    cotunneling.set_ylim(-0.1, 0.9)
    move_legend(
        cotunneling, loc="upper center", ncols=3, frameon=True, framealpha=1, edgecolor="none"
    )
    cotunneling.set_title("cotunnelling, " + cotunneling.get_title())


def bias(figure: Figure, archive: Archive) -> None:
    (axes,) = panels(figure, 1)
    figure.set_size_inches(5.6, 3.4)
    curves(axes, extrapolate(archive), "bias")
    move_legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))


FIGURES: dict[str, Callable[..., None]] = {
    "01_green_function": green_function,
    "02_convergence": convergence,
    "02_large_K": large_K,
    "03_noninteracting": noninteracting,
    "04_perturbation": perturbation,
    "05_temperature_orders": temperature_orders,
    "06_temperature": temperature,
    "07_map": tmr_map,
    "08_gate_orders": gate_orders,
    "09_gate": gate,
    "10_bias": bias,
}


def main(folder: Path, names: list[str]) -> None:
    for name in names or FIGURES:
        with styled():
            figure = Figure(layout="constrained")
            FIGURES[name](figure, *map(read_archive, sorted(folder.glob(f"{name}*.h5"))))
        for suffix in ("png", "pdf"):
            save(figure, folder / f"{name}.{suffix}")
        print(folder / f"{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
