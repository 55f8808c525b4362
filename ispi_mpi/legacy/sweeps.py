"""A pickled `Config` of an earlier release names this class, for its sections `nrg` and `auto`."""

from ..solvers.interface.grid import Grid

# It also sorted the work units, which `Method.work_order` does today.
SweepsTogether = Grid
