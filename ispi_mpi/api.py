"""The commands as Python functions. `ispi_mpi` exports everything here."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import arguments
from .analysis.export import unit_table
from .analysis.results import result_table
from .analysis.spectra import spectrum_table
from .analysis.table import Table
from .archive.content import Archive
from .archive.files import refuse_to_overwrite
from .archive.reader import read_archive
from .campaign.merge import merge
from .campaign.plan import Plan, make_plan
from .campaign.shards import absent_shards
from .config.loading import as_config, load_config, parse_config
from .config.schema import Config
from .errors import InputError
from .extension import register
from .model.observables import Axis, Derived, Observable
from .model.parameters import Parameter
from .model.quantities import Dimension
from .model.spin_valve import SpinValve
from .parallel.messages import Outcome
from .parallel.run import Job, run_job
from .parallel.signals import StopRequest
from .solvers.analytic import AnalyticSettings
from .solvers.base import Context, Result
from .solvers.cotunneling import CotunnelingSettings
from .solvers.dispatch import solve
from .solvers.ispi.settings import IspiSettings
from .solvers.method import Method
from .solvers.modes.settings import ModesSettings
from .solvers.sequential import SequentialSettings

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
    """Compute the units of a config that the archive lacks. Under MPI, call it on every rank.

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
    """
    import scipy.linalg  # SciPy has its own BLAS, which must be loaded to be limited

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
        return run_job(job, stop)


def plan(
    config: Config | Mapping[str, Any] | FilePath,
    *,
    ranks: int = 1,
    memory: float | str | None = None,
    allow_huge: bool = False,
) -> Plan:
    """Predict the time and memory of `run` on `ranks` ranks of this kind of processor."""
    return make_plan(
        as_config(config),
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
    archive: Archive | FilePath, scheme: str = "plateau", *, spectrum: bool | str = False
) -> Table:
    """Currents, occupations and TMR with errors and flags: a row for each point and method.

    `scheme` is ``"plateau"``, or ``"paper"`` for the paper's two regressions. With `spectrum`, the
    table has the arrays instead, and a row for each value of their axis; if the archive has
    several axes, give the name of one.
    """
    if isinstance(spectrum, str):
        return spectrum_table(_opened(archive), scheme, spectrum)
    make = spectrum_table if arguments.switch("spectrum", spectrum) else result_table
    return make(_opened(archive), scheme)


def export(archive: Archive | FilePath) -> Table:
    """The raw work units, with their diagnostics."""
    return unit_table(_opened(archive))


def plot(
    archive: Archive | FilePath,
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
) -> "Figure":
    """Draw an archive's results, and save the figure if `output` is given.

    Parameters
    ----------
    x
        The parameter on the horizontal axis; by default the one with most values. Without it,
        two parameters of many values each make a map.
    y
        The results to draw, a panel each: ``"TMR"``, ``"I"``, ``"n_up_ap"`` and so on.
    where
        Keep only rows with these values, as in ``{"U": [1, 2], "method": "modes"}``.
    map, maxima
        Two parameters for a colour map, and whether to mark its maxima along the first.
    convergence
        Show how one ISPI point approaches δt → 0 and t_K → ∞.
    relative_to
        Draw the other methods' relative deviation from this one.
    julliere
        Add Julliere's value to a TMR panel.
    scheme
        As for `extrapolate`.
    title
        Plain text in place of the fixed parameters.
    colour_scale
        Of a map: ``"linear"``, ``"log"``, or ``"diverging"`` about zero.
    """
    from .analysis.plots.figure import View, make_figure
    from .analysis.plots.style import save

    if output is not None:
        arguments.path("the output", output)
    results = [y] if isinstance(y, str) else () if y is None else y
    wanted = {} if where is None else where
    view = View(
        x,
        results,
        wanted,
        map,
        maxima,
        convergence,
        relative_to,
        julliere,
        scheme,
        title,
        colour_scale,
    )
    figure = make_figure(_opened(archive), view)
    if output is not None:
        refuse_to_overwrite(output)
        save(figure, output)
    return figure
