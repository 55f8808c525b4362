"""A clock that counts the solvers' work, so that no test depends on the speed of the machine.

A solver's `time_limit` then allows a fixed amount of work, and a plan is that of the nominal
processor. Run as a script, this is the command line with that clock.
"""

import sys
from types import SimpleNamespace

from ispi_mpi.solvers.interface import limits
from ispi_mpi.solvers.ispi import cost as ispi_cost
from ispi_mpi.solvers.modes import cost as modes_cost
from ispi_mpi.solvers.modes.linear.system import Budget
from ispi_mpi.solvers.nrg import cost as nrg_cost

# About the time between two looks at the clock, on one core.
MODES_TICK, NRG_TICK = 1e-2, 5e-4
TIMERS = ispi_cost.slowness, modes_cost.slowness, nrg_cost.slowness
clock = SimpleNamespace(seconds=0.0, is_running=False)


def start():
    plain = limits.Deadline.tick

    def tick(deadline):
        clock.seconds += MODES_TICK if isinstance(deadline, Budget) else NRG_TICK
        plain(deadline)

    limits.Deadline.tick, limits.time = tick, SimpleNamespace(monotonic=lambda: clock.seconds)
    for module in (ispi_cost, modes_cost, nrg_cost):
        module.slowness = lambda *kernel: 1.0
    clock.is_running = True


def command():
    """The command line, with the clock that this process has. Benchmarks keep the real one."""
    return [sys.executable, *([__file__] if clock.is_running else ["-m", "ispi_mpi"])]


if __name__ == "__main__":
    from ispi_mpi.cli import main

    start()
    sys.exit(main())
