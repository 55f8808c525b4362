"""The commands as Python functions. `ispi_mpi` exports everything here."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from . import arguments
from .analysis.conversion import converted, with_unstored_keys
from .analysis.export import unit_table
from .analysis.result_table import reduced
from .analysis.spectra import spectrum_table
from .analysis.table import Table
from .archive.content import Archive
from .archive.files import refuse_to_overwrite
from .archive.reader import read_archive
from .campaign.levels import with_one_rounding
from .campaign.merge import merge
from .campaign.plan import Plan, make_plan
from .campaign.shards import absent_shards
from .config.loading import as_config, from_keywords, load_config, parse_config
from .config.schema import Config
from .config.typed_points import recall
from .errors import InputError
from .extension import register
from .fitting.report import Fit
from .model.device import Device
from .model.dot import Dot, Lead
from .model.drive import Drive
from .model.matrices import Reservoir, fermions
from .model.observables import Axis, Derived, Observable
from .model.operators import N_DOWN, N_UP, S_X, S_Y, S_Z
from .model.parameters import Parameter
from .model.parts.part import Attachment, Part, Site
from .model.quantities import *  # noqa: F403
from .model.spin_valve import SpinValve
from .parallel.messages import Outcome
from .parallel.run import Job, run_job
from .parallel.signals import StopRequest
from .solvers.auto.settings import AutoSettings
from .solvers.dispatch import solve
from .solvers.free.analytic import AnalyticSettings
from .solvers.interface.context import Checkpoint, Context
from .solvers.interface.device_request import DeviceRequest
from .solvers.interface.grid import Grid, Section
from .solvers.interface.method import Cost, DotMethod, Lack, Method
from .solvers.interface.reduction import Estimate, Samples
from .solvers.interface.result import Result
from .solvers.ispi.settings import IspiSettings
from .solvers.modes.settings import ModesSettings
from .solvers.nrg.settings import NrgSettings
from .solvers.perturbative.cotunneling import CotunnelingSettings
from .solvers.perturbative.sequential import SequentialSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]

log = logging.getLogger(__name__)


def run(
    config: Config | Mapping[str, Any] | FilePath,
    archive: FilePath,
    *,
    memory: float | str | None = None,
    walltime: float | str | None = None,
    shard: tuple[int, int] | None = None,
    retry_failed: bool = False,
    allow_huge: bool = False,
    progress: str = "auto",
    mpi: bool | None = None,
) -> Outcome:
    """Compute the work units of a config that an archive lacks, and store them there.

    Under MPI, call it on every rank.

    Parameters
    ----------
    config
        A YAML file, a dictionary with its keys, or the result of `parse_config` or `load_config`.
    archive
        The HDF5 file to create or extend.
    memory
        For each rank: bytes, or text such as ``"2G"``. By default a share of what Slurm, cgroups
        and the node allow.
    walltime
        When to stop cleanly: seconds, or text such as ``"15m"``. An interrupt does the same.
    shard
        (i, n): only part i, counted from 0, of n parts of the physical points.
    retry_failed
        Compute failed and outdated units again.
    allow_huge
        Accept K above 12, or over two million units.
    progress
        ``"auto"``, ``"bar"``, ``"log"`` or ``"none"``.
    mpi
        True or False overrides the detection of a launcher.

    Returns
    -------
    Outcome
        The counts `done`, `failed`, `missing` and `computed`, and the `exit_status`.

    Examples
    --------
    >>> model = {"U": 1, "E0": 0.5, "bias": [1, 2], "temperature": 0.2, "polarization": 0.5}
    >>> ispi_mpi.run({"model": model, "method": "modes"}, "dot.h5").done
    4
    """
    job = Job(
        config,
        arguments.path("the archive", archive),
        None if memory is None else arguments.size(memory),
        None if shard is None else arguments.shard(shard),
        arguments.switch("retry_failed", retry_failed),
        arguments.switch("allow_huge", allow_huge),
        arguments.choice("progress", progress, arguments.PROGRESS_STYLES),
        None if mpi is None else arguments.switch("mpi", mpi),
    )
    with StopRequest(None if walltime is None else arguments.duration(walltime)) as stop:
        return _run(job, stop)


def _run(job: Job, stop: StopRequest) -> Outcome:
    import scipy.linalg  # SciPy has its own BLAS, which must be loaded to be limited

    return run_job(job, stop)


def compute(*, natural: bool = False, **keys: Any) -> Table:
    """Compute a sweep in this process, and return its table of results without keeping a file.

    After Ctrl-C it returns the table so far. SIGTERM ends the process, as it would without it.

    Parameters
    ----------
    **keys
        The keys of a config's `model`, as numbers or arrays; arrays are swept in all
        combinations. Bare energies are in Γ. A value with a unit is ``"2 meV"``,
        ``(numpy.linspace(-1, 1, 21), "mV")``, or a quantity of pint or astropy. The other sections
        are keywords too: ``method="modes"``, ``measure=["dIdV"]``, ``modes={"tolerance": 1e-3}``.
    natural
        As for `extrapolate`.

    Returns
    -------
    Table
        As from `extrapolate`. With ``omega=``, it has a row for each frequency.

    Examples
    --------
    >>> table = ispi_mpi.compute(
    ...     U=1, E0=0.5, bias=[0, 1], temperature=0.2, polarization=0.5, method="modes"
    ... )
    >>> table["I_p"].round(2).tolist()
    [0.0, 0.18]
    """
    config = from_keywords(keys)
    arguments.switch("natural", natural)
    with StopRequest(passes_on_sigterm=True) as stop, TemporaryDirectory() as folder:
        path = os.path.join(folder, "sweep.h5")
        if _run(Job(config, path, progress="none", mpi=False), stop).stopped_by:
            log.warning("the sweep was stopped, and its table is incomplete")
        results = reduced(read_archive(path), "plateau", config.typed_points)
        if any(axis is not None for axis in config.request.values()):
            return spectrum_table(results, natural=natural, with_numbers=True)
        return results.shown(natural)


def fit(
    config: Mapping[str, Any] | FilePath,
    archive: FilePath | None = None,
    *,
    memory: float | str | None = None,
    walltime: float | str | None = None,
    retry_failed: bool = False,
    progress: str = "auto",
    mpi: bool | None = None,
) -> Fit:
    """Fit a device's parameters to measured currents, conductances or other results.

    Under MPI, call it on every rank.

    Parameters
    ----------
    config
        A fit's YAML file, or a dictionary with its keys. In a dictionary, a data set may have a
        ``"table"`` in place of its ``"file"``: a dictionary of arrays, an array with columns, a
        pandas frame, or an xarray object.
    archive
        The HDF5 file that keeps the work units, so that the same call resumes. By default none
        is kept.
    memory, walltime, retry_failed, progress, mpi
        As for `run`. A fit that is stopped raises `InterruptedError`. Its attribute `fit` has the
        best values so far, or is None if there are none yet.

    Returns
    -------
    Fit
        The best values with their errors and flags, each in the unit of its guess.

    Examples
    --------
    >>> model = {"U": 1, "bias": 0, "temperature": 0.5, "polarization": 0}
    >>> table = ispi_mpi.compute(E0=[-3, -2, -1, 0, 1, 2, 3], method="modes", **model)
    >>> data = {"table": {"E0": table["E0"], "G": table["G_p"]}}
    >>> free = {"temperature": {"guess": 0.7}}
    >>> round(ispi_mpi.fit({"model": model | free, "data": [data]})["temperature"], 2)
    0.5
    """
    from .fitting.run import FitJob, StoppedFit, run_fit  # SciPy's optimisers are slow to import

    job = FitJob(
        config,
        None if archive is None else arguments.path("the archive", archive),
        None if memory is None else arguments.size(memory),
        arguments.switch("retry_failed", retry_failed),
        arguments.choice("progress", progress, arguments.PROGRESS_STYLES),
        None if mpi is None else arguments.switch("mpi", mpi),
    )
    with StopRequest(None if walltime is None else arguments.duration(walltime)) as stop:
        try:
            return run_fit(job, stop)
        except StoppedFit as stopped:
            advice = "; the same call resumes" if archive else ""
            error = InterruptedError(f"the fit was stopped by {stopped}{advice}")
            error.fit = stopped.fit  # type: ignore[attr-defined]
            raise error from None


def model_function(
    measured: str, arguments: Sequence[str], units: Mapping[str, str] | None = None, **keys: Any
) -> Callable[..., np.ndarray]:
    """Make the model of a fit, with its instrument, a plain function of numbers and arrays.

    Each call solves anew, in this process: at a few nodes, between which it interpolates. It has
    the solver's error, so an optimiser's steps should change the result by about a percent. For a
    coupling that is a percent of its value, but for an offset a small share of a peak's width.
    lmfit steps by a share of each value, so give it an offset as the manual shows.

    Quantities and xarray's `units` are converted, arrays of xarray are broadcast by their
    dimensions, and a masked argument gives a masked result.

    Parameters
    ----------
    measured
        ``"I"``, ``"G"``, ``"dIdV"``, the charge ``"n"``, ``"TMR"``, ``"seebeck"``,
        ``"capacitance"``, or any other result that is a single number.
    arguments
        The keys of `model` and `instrument` that the function takes. Arrays are broadcast against
        each other, and only the keys of `model` may be arrays.
    units
        Of the arguments and of the result, as in ``{"gate": "mV", "G": "e²/h"}``.
    **keys
        The fixed values, as for `compute`; with ``method`` and its section. By default ``auto``.

    Returns
    -------
    Callable
        It takes the `arguments`, and returns an array of their common shape. Without `units`,
        currents are in eΓ/ħ and conductances in e²/ħ.

    Examples
    --------
    >>> current = ispi_mpi.model_function(
    ...     "I", ["bias", "U"], E0=0.5, temperature=0.2, polarization=0.5, alignment="p"
    ... )
    >>> current([0, 1], U=1).round(2).tolist()
    [0.0, 0.18]
    """
    from .fitting.function import ModelFunction

    return ModelFunction(measured, arguments, units or {}, keys)


def plan(
    config: Config | Mapping[str, Any] | FilePath,
    *,
    ranks: int = 1,
    memory: float | str | None = None,
    allow_huge: bool = False,
) -> Plan:
    """Predict the time and memory that `run` needs for a config on this kind of processor.

    Parameters
    ----------
    config, memory, allow_huge
        As for `run`.
    ranks
        The number of MPI ranks to plan for.

    Returns
    -------
    Plan
        `core_seconds`, `wall_seconds`, the `memory` of a rank in bytes, and suggestions for a job.

    Examples
    --------
    >>> ispi_mpi.plan("dot.yaml", ranks=2).core_seconds > 0
    True
    """
    config = as_config(config)
    with config.typed_points.in_messages():
        return make_plan(
            config,
            arguments.positive_count(ranks),
            None if memory is None else arguments.size(memory),
            arguments.switch("allow_huge", allow_huge),
        )


def _opened(archive: Archive | FilePath) -> Archive:
    archive = archive if isinstance(archive, Archive) else read_archive(archive)
    for absence in absent_shards(archive):
        log.warning(str(absence))
    return archive


def extrapolate(
    archive: Archive | FilePath,
    scheme: str = "plateau",
    *,
    spectrum: bool | str = False,
    natural: bool = False,
) -> Table:
    """Reduce an archive to currents, occupations and the TMR, with error bars and flags.

    Parameters
    ----------
    archive
        An HDF5 file that `run` wrote, or the result of `read_archive`.
    scheme
        ``"plateau"``, or ``"paper"`` for the paper's two regressions.
    spectrum
        The arrays instead, with a row for each value of their axis. If the archive has several
        axes, give the name of one.
    natural
        For a device with units: in its mean coupling Γ, and not in meV, K, mV, nA and e²/h.

    Returns
    -------
    Table
        A row for each point and method. For a device without units, energies are in Γ, currents
        in eΓ/ħ and conductances in e²/ħ.

    Examples
    --------
    >>> table = ispi_mpi.extrapolate("dot.h5")
    >>> table.where(bias=1)["I_p"].round(4).tolist()
    [0.1801]
    """
    opened = with_one_rounding(_opened(archive))
    if isinstance(spectrum, str) or arguments.switch("spectrum", spectrum):
        axis = spectrum if isinstance(spectrum, str) else None
        return spectrum_table(reduced(opened, scheme), axis, natural=natural)
    return reduced(opened, scheme).shown(natural)


def export(archive: Archive | FilePath, *, natural: bool = False) -> Table:
    """List the work units of an archive as they were computed, with their diagnostics.

    Parameters
    ----------
    archive, natural
        As for `extrapolate`.

    Returns
    -------
    Table
        A row for each work unit, in the units of `extrapolate`.

    Examples
    --------
    >>> set(ispi_mpi.export("dot.h5")["state"].tolist())
    {'done'}
    """
    opened = _opened(archive)
    notation = recall(opened.configs, opened.energy_unit)
    return converted(
        with_unstored_keys(unit_table(opened), notation, every=False)[1], notation, natural
    )


def plot(
    archive: Archive | Table | FilePath,
    output: FilePath | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    map: Sequence[str] | None = None,
    maxima: bool = False,
    convergence: bool = False,
    relative_to: str | None = None,
    julliere: bool = False,
    scheme: str = "plateau",
    title: str | None = None,
    colour_scale: str = "linear",
    natural: bool = False,
) -> "Figure":
    """Draw the results of an archive or a table as curves or as a colour map.

    Parameters
    ----------
    archive
        An archive, or a table from `compute` or `extrapolate`.
    output
        A .png, .pdf or .svg file to save the figure in.
    x
        The parameter on the horizontal axis; by default the one with most values. Without it,
        two parameters of many values each make a map.
    y
        The results to draw, a panel each: ``"TMR"``, ``"I"``, ``"n_up_ap"`` and so on. By default
        the current, the TMR, and what `measure` asked for.
    where
        Keep only rows with these values, as in ``{"zeeman": ["1 T", "2 T"], "method": "modes"}``.
    map, maxima
        Two parameters for a colour map, and whether to mark its maxima along the first.
    convergence
        Show how one ISPI point approaches δt → 0 and t_K → ∞.
    relative_to
        Draw the other methods' relative deviation from this one.
    julliere
        Add Julliere's value to a TMR panel.
    scheme, natural
        As for `extrapolate`.
    title
        Plain text in place of the fixed parameters.
    colour_scale
        Of a map: ``"linear"``, ``"log"``, or ``"diverging"`` about zero.

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are in the units that the config was typed in.

    Examples
    --------
    >>> figure = ispi_mpi.plot("dot.h5", "dot.png", y=["I", "TMR"])
    >>> len(figure.axes)
    2
    """
    from .analysis.plots.figure import View, make_figure
    from .analysis.plots.style import save

    if output is not None:
        arguments.path("the output", output)
    y = [y] if isinstance(y, str) else () if y is None else y
    view = View(
        x=x, y=y, where={} if where is None else where, map=map, maxima=maxima,
        convergence=convergence, relative_to=relative_to, julliere=julliere, scheme=scheme,
        title=title, colour_scale=colour_scale, natural=natural,
    )  # fmt: skip
    if isinstance(archive, Table):
        if convergence:
            raise InputError("convergence needs the work units: plot an archive, and not a table")
        if scheme != "plateau" or (natural and archive.in_laboratory_units):
            raise InputError("a table has its scheme and units: give them where it is made")
        figure = make_figure(archive, view)
    else:
        figure = make_figure(with_one_rounding(_opened(archive)), view)
    if output is not None:
        refuse_to_overwrite(output)
        save(figure, output)
    return figure
