"""A current by QuTiP's hierarchical equations of motion, with Lorentzian leads.

Run this file with the name of a case, to scan its settings for the cheapest that reach 0.3 %.
"""

import itertools
import math
import sys
import time
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from helpers.devices import built, table_rows
from scipy import sparse
from scipy.integrate import ode
from scipy.sparse.linalg import gcrotmk

from ispi_mpi import Device, SpinValve

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip
    from qutip.solver.heom import HEOMSolver, LorentzianPadeBath

_ROWS = table_rows()
# Each device with its exact current. The first is in tests/data/converged.csv.
CASES = {
    "level": (Device.of(SpinValve(1, 1, 1, 0.2, 0.5, 0.5)), 0.1801434),
    "spin": (built(**_ROWS[3])[0], _ROWS[3]["I"]),
    "series": (built(**_ROWS[8])[0], _ROWS[8]["I"]),
    "driven": (
        Device.of(SpinValve(4, 1, 1, 0.2, 0.5, 0.5, frequency=3, drive_level=3)),
        table_rows("drive")[0]["I"],
    ),
}
# Of a period.
SAMPLES = 8


def _solver(device, width, pade_terms, depth):
    """Each coupling must be diagonal, and a drive may have an operator only."""
    hamiltonian, *fermions = (
        qutip.Qobj(own).to("csr") for own in (device.hamiltonian, *device.annihilators)
    )
    if drive := device.drive:
        term = [qutip.Qobj(drive.operator).to("csr"), lambda t: math.cos(drive.frequency * t)]
        hamiltonian = qutip.QobjEvo([hamiltonian, term])
    baths = [
        LorentzianPadeBath(d, gamma, width, lead.potential, lead.temperature, pade_terms, tag=place)
        for place, lead in enumerate(device.leads)
        for d, gamma in zip(fermions, lead.coupling.diagonal().real)
        if gamma
    ]
    jumps = [qutip.Qobj(own).to("csr") for own in device.jumps]
    options = {"store_ados": True, "progress_bar": "", "rtol": 1e-4, "atol": 1e-6, "nsteps": 10**6}
    return HEOMSolver(qutip.liouvillian(hamiltonian, jumps), baths, depth, options=options)


def _sector(generator):
    """Only the elements that the populations reach can be nonzero, which is a small part."""
    return np.sort(sparse.csgraph.breadth_first_order(abs(generator), 0, directed=False)[0])


def _current(solver, state, states):
    """Out of the first lead, from all auxiliary density matrices as one vector."""
    current = 0
    for label in solver.ados.filter(level=1, tags=[0]):
        (exponent,) = solver.ados.exps(label)
        operator = state.reshape(-1, states, states)[solver.ados.idx(label)].T
        plus = exponent.type == exponent.types["+"]
        coupling = exponent.Q if plus else exponent.Q.dag()
        current += (1 if plus else -1) * np.trace(coupling.full() @ operator)
    return current


def heom_current(device, *settings):
    """In the stationary state. The `settings` are the width, the Padé terms and the depth."""
    states, solver = len(device.hamiltonian), _solver(device, *settings)
    generator = solver.rhs(0).data_as("csr_matrix")
    sector = _sector(generator)
    system = generator[sector][:, sector]
    trace = sparse.csr_matrix(np.isin(sector, (states + 1) * np.arange(states)).astype(complex))
    system = sparse.vstack([trace, system[1:]], format="csr")
    diagonal = system.diagonal()
    jacobi = sparse.diags(1 / np.where(np.abs(diagonal) > 1e-9, diagonal, 1))
    solution, failed = gcrotmk(system, np.eye(1, len(sector))[0], rtol=1e-5, M=jacobi, maxiter=500)
    if failed:
        raise RuntimeError("the HEOM solve did not converge")
    state = np.zeros(generator.shape[0], complex)
    state[sector] = solution
    return abs(_current(solver, state, states))


def _periods_by_qutip(solver, states, period):
    """The hierarchy at some times of each period in turn, from infinite temperature on."""
    solver.start(qutip.qeye(states) / states, 0)
    for step in itertools.count(1):
        ados = solver.step(step * period / SAMPLES)
        yield np.concatenate(
            [ados.extract(i).full().T.ravel() for i in range(len(solver.ados.labels))]
        )


def _periods_in_sector(solver, states, period):
    """The same for the elements that are not zero, with the integrator that QuTiP uses."""
    high, low = (solver.rhs(time).data_as("csr_matrix") for time in (0, period / 2))
    sector, whole = _sector(high), np.zeros(high.shape[0], complex)
    mean, swing = ((own / 2)[sector][:, sector] for own in (high + low, high - low))
    swing.eliminate_zeros()
    steps = ode(lambda t, x: mean @ x + math.cos(2 * math.pi * t / period) * (swing @ x))
    steps.set_integrator("zvode", method="adams", rtol=1e-4, atol=1e-6, nsteps=10**6)
    steps.set_initial_value(np.isin(sector, (states + 1) * np.arange(states)) / states + 0j)
    for step in itertools.count(1):
        whole[sector] = steps.integrate(step * period / SAMPLES)
        yield whole


def driven_current(device, *settings, in_sector=True):
    """The mean over a period, once that changes by less than 0.1 %."""
    states, solver = len(device.hamiltonian), _solver(device, *settings)
    propagate = _periods_in_sector if in_sector else _periods_by_qutip
    moments, means = propagate(solver, states, 2 * math.pi / device.drive.frequency), [math.inf]
    while len(means) < 3 or abs(means[-1] / means[-2] - 1) > 1e-3:
        period = itertools.islice(moments, SAMPLES)
        means.append(abs(np.mean([_current(solver, state, states) for state in period])))
    return means[-1]


if __name__ == "__main__":
    device, exact = CASES[sys.argv[1]]
    current = driven_current if device.drive else heom_current
    for depth, terms, width in itertools.product((2, 3), range(2, 7), (10, 20, 30, 50, 100)):
        start = time.perf_counter()
        try:
            error = f"{current(device, width, terms, depth) / exact - 1:+.2%}"
        except RuntimeError as failure:
            error = str(failure)
        seconds = time.perf_counter() - start
        print(
            f"depth {depth}, {terms} terms, width {width}: {error} in {seconds:.2f} s", flush=True
        )
