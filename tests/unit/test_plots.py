"""What ends up on the axes."""

import numpy as np
import pytest
from helpers.support import POINT, approx, write_config

import ispi_mpi
from ispi_mpi import InputError
from ispi_mpi.analysis.peaks import central_width, local_maxima
from ispi_mpi.cli import main


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    model = {"U": [0.5, 1], "bias": [1, 2, 3]}
    config = write_config(folder, model=model, method=["ispi", "sequential"], ispi={"K": [3, 4, 5]})
    ispi_mpi.run(config, folder / "a.h5")
    return folder / "a.h5"


def test_points_with_error_bars_lie_over_lines(path):
    currents, tmr = ispi_mpi.plot(path, where={"U": 1}).axes
    table = ispi_mpi.extrapolate(path).where(U=1)
    ispi, sequential = table.where(method="ispi"), table.where(method="sequential")
    points, _, (bars,) = tmr.containers[0]
    assert points.get_xydata() == approx(np.c_[ispi["bias"], ispi["TMR"]])
    assert np.ptp(bars.get_segments(), axis=1)[:, 1] == approx(2 * ispi["TMR_err"])
    assert any(np.array_equal(line.get_ydata(), sequential["I_ap"]) for line in currents.lines)
    assert r"\Gamma" in currents.get_xlabel()


def test_map_holds_the_table(path):
    axes = ispi_mpi.plot(path, map=["bias", "U"], where={"method": "ispi"}).axes[0]
    expected = ispi_mpi.extrapolate(path).where(method="ispi")["TMR"].reshape(2, 3)
    assert np.array_equal(axes.collections[0].get_array().reshape(2, 3), expected)


def test_deviation_from_a_method(path):
    (axes,) = ispi_mpi.plot(path, y="I_p", relative_to="ispi", where={"U": 1}).axes
    exact, approximate = ispi_mpi.extrapolate(path).where(U=1)["I_p"].reshape(3, 2).T
    drawn = sorted(point for line in axes.containers for point in line[0].get_xydata().tolist())
    assert [y for _, y in drawn] == approx(abs(approximate / exact - 1))


@pytest.mark.quick(0, 1, 2, 3, 4, 5)
@pytest.mark.parametrize(
    "options",
    [
        "--x U --y TMR n_up G_p --julliere",
        "--convergence --where U=1 --where bias=2 --where alignment=ap",
        "--where U=1 --where bias=2 --scheme paper --y n_up_ap",
        "--map bias U --maxima --where method=ispi",
        r"--title $\oops{$",
    ],
)
@pytest.mark.parametrize(("suffix", "signature"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_command_writes_the_format_asked_for(path, tmp_path, options, suffix, signature):
    output = tmp_path / f"plot.{suffix}"
    assert main(["plot", str(path), "-o", str(output), *options.split()]) == 0
    assert output.read_bytes().startswith(signature)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "TRM"}, "cannot plot 'TRM'"),
        ({"where": {"U": 7}}, r"U has \[0.5, 1.0\]"),
        ({"convergence": True}, "--where U=0.5"),
        ({"map": ["bias", "U"]}, "--where method=ispi"),
        ({"relative_to": "modes"}, "no point has both"),
    ],
)
def test_impossible_plots_say_why(path, options, message):
    with pytest.raises(InputError, match=message):
        ispi_mpi.plot(path, **options)


def test_peak_positions_and_widths():
    x = np.linspace(0, 14, 141)
    assert local_maxima(x, np.cos(x)) == approx([2 * np.pi, 4 * np.pi], abs=1e-3)
    assert central_width(x, np.cos(x)) == approx(np.pi, abs=2e-3)


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    folder, many = tmp_path_factory.mktemp("plane"), {"start": -2, "stop": 2, "num": 16}
    config = write_config(
        folder, model={"U": 0, "epsilon0": many, "bias": many}, method="analytic",
        measure=["dIdV", "spectral_function", "noise"], spectrum={"omega": many},
    )  # fmt: skip
    ispi_mpi.run(config, folder / "a.h5")
    return folder / "a.h5"


def test_two_long_sweeps_make_a_map_of_each_alignment(plane):
    parallel, antiparallel, *_ = ispi_mpi.plot(plane, y="dIdV").axes
    table = ispi_mpi.extrapolate(plane)
    for axes, name in ((parallel, "dIdV_p"), (antiparallel, "dIdV_ap")):
        cells = axes.collections[0].get_array().reshape(-1, len(table.distinct("epsilon0")))
        assert np.array_equal(cells.T.ravel(), table[name])


def test_many_curves_get_a_colour_bar(plane):
    curves, bar = ispi_mpi.plot(plane, x="bias", y="fano_p").axes
    assert len(curves.lines) >= 16
    assert "= -2" in bar.get_yticklabels()[0].get_text()


def test_colour_scales(plane):
    def norm(y, scale, **view):
        return ispi_mpi.plot(plane, y=y, colour_scale=scale, **view).axes[0].collections[0].norm

    spectrum = norm("A_up_p", "log", where={"bias": 2})
    assert spectrum(np.sqrt(spectrum.vmin * spectrum.vmax)) == approx(0.5)
    assert norm("n_up_p", "diverging")(0) == 0.5
    with pytest.raises(InputError, match="linear, log, diverging"):
        norm("I_p", "cubic")


def drawn(figure):
    return [[line.get_xydata().tolist() for line in axes.lines] for axes in figure.axes]


def test_a_table_gives_the_figure_of_its_archive(path, plane):
    assert drawn(ispi_mpi.plot(ispi_mpi.extrapolate(path))) == drawn(ispi_mpi.plot(path))
    view = {"where": {"bias": 2, "epsilon0": -2}}
    spectra = ispi_mpi.plot(ispi_mpi.extrapolate(plane, spectrum=True), **view)
    assert drawn(spectra) == drawn(ispi_mpi.plot(plane, **view))
    assert [axes.get_ylabel()[:4] for axes in spectra.axes] == [r"$A_" + "\\"] * 2


def test_single_numbers_from_a_table_with_arrays():
    keys = POINT | {"U": 0, "bias": [1, 2], "method": "analytic"}
    table = ispi_mpi.compute(**keys, measure="spectral_function", omega=[0, 1, 2])
    assert drawn(ispi_mpi.plot(table, y="I")) == drawn(
        ispi_mpi.plot(ispi_mpi.compute(**keys), y="I")
    )


def test_what_a_table_cannot_show(path):
    table = ispi_mpi.extrapolate(path)
    for source, options, cause in (
        (table, {"convergence": True}, "plot an archive"),
        (table, {"scheme": "paper"}, "where it is made"),
        (table.where(U=7), {}, "no rows"),
        (ispi_mpi.export(path), {}, "from compute or extrapolate"),
    ):
        with pytest.raises(InputError, match=cause):
            ispi_mpi.plot(source, **options)


def test_what_was_measured_is_shown_by_default(plane):
    labels = [axes.get_ylabel() for axes in ispi_mpi.plot(plane, where={"bias": 2}).axes]
    assert [label.split("$")[1] for label in labels] == ["I", r"\mathrm{TMR}", "dI/dV", "S_I"]


def test_a_result_that_is_not_available_crosses_out_no_other():
    table = ispi_mpi.compute(
        **POINT | {"U": 0, "bias": [1, 2]}, angle=90, method=["modes", "analytic"], measure="spin"
    ).where(method="modes")
    table["flag"][:] = "noise: not available: why", "noise: not available: why; unconverged"
    _, crosses = ispi_mpi.plot(table, y="TMR").axes[0].lines
    assert crosses.get_xdata().tolist() == [2]
