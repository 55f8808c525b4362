"""Connects this process to the other ranks."""

import os
import warnings
from typing import TYPE_CHECKING

from ..errors import InputError
from .launcher import OPEN_MPI, ReportedElsewhere, detect_launch, stale_variables
from .signals import interruptible

if TYPE_CHECKING:
    from mpi4py import MPI

_CURE = (
    "Use the launcher of the MPI that mpi4py loads: that library's own mpiexec; with Slurm, "
    "`srun --mpi=pmi2` for MPICH or `srun --mpi=pmix` for Open MPI (see `srun --mpi=list`); "
    'on a Cray, build mpi4py with MPICC="cc -shared" and leave out the mpich extra. '
    "For independent copies, pass --serial"
)


def connect(mpi: bool | None = None) -> "MPI.Intracomm | None":
    """The world communicator, or None for a run in one process.

    MPI is loaded only under a launcher, unless `mpi` says to (True) or not to (False).
    """
    launch = detect_launch()
    if mpi is False or (mpi is None and (launch is None or launch.size == 1)):
        return None
    # With an unknown size, only a rank above 0 can tell that something is wrong.
    speaks = launch is None or launch.rank == (1 if launch.size is None else 0)
    failure = InputError if speaks else ReportedElsewhere
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if not mpi and launch and launch.size is None and launch.rank == 0:
            return None
        raise failure(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your cluster's "
            "MPI module or `pip install mpich`; or run without a launcher"
        ) from None
    # MPICH aborts inside MPI_Init under Open MPI's launcher, so that pair is caught before it.
    foreign = not mpi and launch and launch.name == OPEN_MPI and MPI.get_vendor()[0] != "Open MPI"
    if not MPI.Is_initialized() and not foreign:
        for name in stale_variables():
            del os.environ[name]
        with warnings.catch_warnings(), interruptible():
            # mpi4py would warn of a mismatch once for each rank.
            warnings.simplefilter("ignore", RuntimeWarning)
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.Is_initialized() and MPI.COMM_WORLD.size > 1:
        return MPI.COMM_WORLD
    if launch and (launch.rank > 0 or (launch.size or 1) > 1):
        raise failure(
            f"{launch.name} started {launch.size or 'several'} processes, but each is "
            f"'rank 0 of 1' to the MPI library ({library_version()}), so they cannot work "
            f"together. {_CURE}"
        )
    return None


def library_version() -> str:
    from mpi4py import MPI

    return " ".join(
        MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0].split()
    )
