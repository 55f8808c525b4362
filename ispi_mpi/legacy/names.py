"""Names that an extension was free to take in an earlier release. It still is."""

# Declared since release 1.7.
LATER_QUANTITIES = (
    "exchange_left", "exchange_right", "seebeck", "I_right", "capacitance", "gate_conductance",
)  # fmt: skip
# Declared since release 1.9. Each gives way as a whole if any of its names is taken, and so do
# the drive with its response, and the results of `kondo`.
LATER_PARTS = ("superconductor", "local_spin", "vibration", "second_level")
# The methods `nrg` and `auto`, since release 1.5.
_ADDED_SINCE = ("ispi_mpi.solvers.nrg.", "ispi_mpi.solvers.auto.")


def gives_way(method: object) -> bool:
    """Whether a method from outside the package may take this one's place."""
    return type(method).__module__.startswith(_ADDED_SINCE)
