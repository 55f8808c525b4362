"""Arranges the figures from the archives of these configs: draw.py FOLDER [NAME ...]."""

import csv
import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ispi_mpi import Archive, Table, extrapolate, read_archive
from ispi_mpi.analysis.plots.curves import draw_curves
from ispi_mpi.analysis.plots.figure import fixed_parameters, panels
from ispi_mpi.analysis.plots.maps import draw_map
from ispi_mpi.analysis.plots.style import MARKERS, PALETTE, axis_label, describe, save, styled

NRG = Path(__file__).parents[2] / "tests/data"
ALIGNMENTS = {"p": "parallel", "ap": "antiparallel"}


def nrg_rows(name: str) -> list[dict[str, float]]:
    with (NRG / f"{name}.csv").open() as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def mirrored(table: Table, name: str) -> Table:
    """With the rows at the opposite value of a parameter in which the results are even."""
    other = table.take(table[name] > 0).columns
    other = {**other, name: -other[name]}
    return Table({key: np.concatenate([table[key], other[key]]) for key in other})


def curves(x: str, *results: str) -> Callable[[Figure, Archive], None]:
    def draw(figure: Figure, archive: Archive) -> None:
        table = extrapolate(archive)
        for index, (axes, y) in enumerate(zip(panels(figure, len(results)), results)):
            draw_curves(axes, table, x, y)
            if index and (legend := axes.get_legend()):
                legend.remove()

    return draw


def whole_diamond(figure: Figure, archive: Archive) -> None:
    table = extrapolate(archive)
    ridge = table.take((np.abs(table["bias"]) <= 0.5) & (np.abs(table["epsilon0"]) <= 1.25))
    diamond_and_ridge(figure, table, ridge, "E0")


def diamond(figure: Figure, archive: Archive) -> None:
    table = mirrored(mirrored(extrapolate(archive), "bias"), "epsilon0")
    ridge = table.take((np.abs(table["bias"]) <= 1.5) & (np.abs(table["epsilon0"]) <= 4))
    diamond_and_ridge(figure, table, ridge, "epsilon0")


def diamond_and_ridge(figure: Figure, table: Table, ridge: Table, level: str) -> None:
    for axes, (rows, name) in zip(panels(figure, 4), product((table, ridge), ALIGNMENTS)):
        draw_map(axes, rows, level, "bias", f"dIdV_{name}")
        axes.set_title(ALIGNMENTS[name] + ", the Kondo ridge" * (rows is ridge))
    figure.set_figheight(5)


def spectrum(figure: Figure, archive: Archive) -> None:
    table = extrapolate(archive, spectrum=True)
    drawn = product(table.groups(["zeeman"]), ("A_up_p", "A_down_p"))
    for axes, ((values, rows), name) in zip(panels(figure, 4), drawn):
        draw_map(axes, rows, "epsilon0", "omega", name)
        axes.axhline(0, color="white", linewidth=0.4)
        axes.set_title(describe(values))


def kondo(figure: Figure, archive: Archive) -> None:
    """T_K is where the conductance has fallen to half of 2e²/h."""
    plain, scaled = panels(figure, 2)
    symmetric = [row for row in nrg_rows("nrg") if not row["epsilon0"]]
    for (values, rows), colour in zip(extrapolate(archive).groups(["U"]), PALETTE):
        T, G = rows["temperature"], 2 * np.pi * rows["G_p"]
        T_K = np.exp(np.interp(-1, -G[G > 0.5], np.log(T[G > 0.5])))
        points = np.array(
            [[r["temperature"], r["G_e2_h"]] for r in symmetric if r["U"] == values["U"]]
        ).reshape(-1, 2)
        flagged = rows.take(rows["flag"] != "")
        for axes, unit in ((plain, 1), (scaled, T_K)):
            label = describe(values) + rf", $T_K = ${T_K:.1e}$\,\Gamma$"
            axes.semilogx(T / unit, G, color=colour, label=label)
            axes.plot(points[:, 0] / unit, points[:, 1], MARKERS[0], color=colour)
            axes.plot(flagged["temperature"] / unit, 2 * np.pi * flagged["G_p"], "x", color=colour)
    plain.plot([], [], MARKERS[0], color="0.35", label="NRG Ljubljana")
    plain.set(xlabel=axis_label("temperature"), ylabel="$G$  $[e^2/h]$")
    scaled.set(xlabel="$T/T_K$", ylabel="$G$  $[e^2/h]$", xlim=(1e-3, 1e5))
    scaled.legend(*plain.get_legend_handles_labels(), loc="upper right", fontsize="x-small")


def nrg_tmr(figure: Figure, archive: Archive) -> None:
    (axes,) = panels(figure, 1)
    for (values, rows), style in zip(extrapolate(archive).groups(["method"]), ("-", "--")):
        axes.plot(rows["U"], rows["TMR"], style, label=values["method"])
    known = zip(*((row["U"], row["TMR"]) for row in nrg_rows("nrg_tmr")))
    axes.plot(*known, "ko", label="NRG Ljubljana")
    axes.set(xlabel=axis_label("U"), ylabel=axis_label("TMR"))
    axes.legend()


def excited_state(figure: Figure, archive: Archive) -> None:
    table, (whole, cut) = extrapolate(archive), panels(figure, 2)
    draw_map(whole, mirrored(table, "bias"), "E0", "bias", "dIdV_p", scale="log")
    level = table["E0"][np.abs(table["epsilon0"]).argmin()]
    draw_curves(cut, table.take((table["E0"] == level) & (table["bias"] < 5)), "bias", "dIdV_p")
    cut.set_title(describe({"E0": level}))


def andreev(figure: Figure, archive: Archive) -> None:
    """The lines are the energies to add an electron to the isolated dot, or to remove one."""
    table = extrapolate(archive)
    (U,), (pairing,) = np.unique(table["U"]), np.unique(table["pairing"])
    levels = np.linspace(table["epsilon0"].min(), table["epsilon0"].max(), 200)
    for axes, (name, title) in zip(panels(figure, 2), ALIGNMENTS.items()):
        draw_map(axes, table, "epsilon0", "bias", f"dIdV_{name}")
        for sign in (1, -1):
            bias = np.abs(U + 2 * sign * np.hypot(levels, pairing))
            axes.plot(levels, bias, ":", color="white", linewidth=0.6, scaley=False)
        axes.set(title=title, ylim=(0, table["bias"].max()))


def pump(figure: Figure, archive: Archive) -> None:
    table, (charge, spin) = extrapolate(archive), panels(figure, 2)
    for (name, title), colour in zip(ALIGNMENTS.items(), PALETTE):
        phases, up, down = table["drive_phase"], table[f"I_up_{name}"], table[f"I_down_{name}"]
        charge.plot(phases, table[f"I_{name}"], color=colour, label=title)
        spin.plot(phases, up - down, color=colour)
    charge.set(xlabel=axis_label("drive_phase"), ylabel=axis_label("I"))
    spin.set(
        xlabel=axis_label("drive_phase"), ylabel=r"$I_\uparrow - I_\downarrow$  $[e\Gamma/\hbar]$"
    )
    charge.legend()


def split_kondo(figure: Figure, archive: Archive) -> None:
    """Both spins together, as an unpolarized tip sees them; and cuts along the two lines."""
    table, axes_of_figure = extrapolate(archive, spectrum=True), panels(figure, 4)
    maps, cuts = axes_of_figure[:2], dict(zip((0, 2), axes_of_figure[2:]))
    label = r"$A_\uparrow + A_\downarrow$  $[1/\Gamma]$"
    for axes, (values, rows) in zip(maps, table.groups(["zeeman"])):
        levels, omega = np.unique(rows["epsilon0"]), np.unique(rows["omega"])
        order = np.lexsort((rows["omega"], rows["epsilon0"]))
        total = (rows["A_up_p"] + rows["A_down_p"])[order].reshape(len(levels), len(omega))
        image = axes.pcolormesh(levels, omega, total.T, vmin=0, vmax=0.45, rasterized=True)
        axes.set(xlabel=axis_label("epsilon0"), ylabel=axis_label("omega"), title=describe(values))
        for level, cut in cuts.items():
            axes.axvline(level, color="white", linewidth=0.4)
            cut.plot(omega, total[np.abs(levels - level).argmin()], label=describe(values))
            cut.set(xlabel=axis_label("omega"), ylabel=label, title=describe({"epsilon0": level}))
            cut.legend(fontsize="x-small")
    figure.colorbar(image, ax=maps[-1], label=label, extend="max")


FIGURES: dict[str, Callable[[Figure, Archive], None]] = {
    "0_whole_diamond": whole_diamond,
    "1_diamond": diamond,
    "2_spectrum": spectrum,
    "3_kondo": kondo,
    "3_kondo_valley": curves("epsilon0", "G_p", "G_ap", "TMR", "n_up_p"),
    "4_fano": curves("bias", "fano_p", "fano_ap"),
    "5_thermopower": curves("epsilon0", "thermopower", "ZT"),
    "6_attachment": curves("t_m", "I_ap", "spin_x_ap", "spin_y_ap", "spin_z_ap"),
    "7_angle": curves("angle", "TMR", "spin_x_ap", "spin_y_ap", "spin_z_ap"),
    "8_hanle": curves("zeeman_x", "I_ap", "spin_z_ap"),
    "9_nrg_tmr": nrg_tmr,
    "10_excited_state": excited_state,
    "11_spin_blockade": curves("level_spacing", "I_p", "n_2_p"),
    "12_spin_steps": curves("bias", "dIdV", "TMR_differential"),
    "13_franck_condon": curves("bias", "I_p", "dIdV_p"),
    "14_andreev": andreev,
    "15_reflectometry": curves("gate", "capacitance_p", "gate_conductance_p"),
    "16_photon_sidebands": curves("gate", "G_p", "n_up_p"),
    "17_pump": pump,
    "18_spin_resonance": curves("frequency", "I_p", "spin_z_p"),
    "19_kondo_sidebands": curves("bias", "dIdV_p"),
    "20_split_kondo": split_kondo,
}


def main(folder: Path, names: list[str]) -> None:
    for name in names or FIGURES:
        archive = read_archive(folder / f"{name}.h5")
        with styled(extrapolate(archive).in_laboratory_units):
            figure = Figure(layout="constrained")
            FIGURES[name](figure, archive)
            figure.suptitle(fixed_parameters(extrapolate(archive)))
        for suffix in ("png", "pdf"):
            save(figure, folder / f"{name}.{suffix}")
        print(folder / f"{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
