"""Up to release 1.4, an extension could name its own method `nrg` or `auto`. It still can."""

_ADDED_SINCE = ("ispi_mpi.solvers.nrg.", "ispi_mpi.solvers.auto.")


def gives_way(method: object) -> bool:
    """Whether a method from outside the package may take this one's place."""
    return type(method).__module__.startswith(_ADDED_SINCE)
