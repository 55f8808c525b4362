"""A current by QuTiP's hierarchical equations of motion, with Lorentzian leads.

Run this file with the name of a case, to scan its settings for the cheapest that reach 0.3 %.
"""

import itertools
import sys
import time
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from helpers.devices import built, table_rows
from scipy import sparse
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
}


def heom_current(device, width, pade_terms, depth):
    """Out of the first lead. Each coupling must be diagonal."""
    states = len(device.hamiltonian)
    hamiltonian, *fermions = (
        qutip.Qobj(own).to("csr") for own in (device.hamiltonian, *device.annihilators)
    )
    baths = [
        LorentzianPadeBath(d, gamma, width, lead.potential, lead.temperature, pade_terms, tag=place)
        for place, lead in enumerate(device.leads)
        for d, gamma in zip(fermions, lead.coupling.diagonal().real)
        if gamma
    ]
    jumps = [qutip.Qobj(own).to("csr") for own in device.jumps]
    solver = HEOMSolver(qutip.liouvillian(hamiltonian, jumps), baths, depth)
    generator = solver.rhs(0).data_as("csr_matrix")

    # Only the elements that the populations reach can be nonzero, which is a small part.
    sector = np.sort(sparse.csgraph.breadth_first_order(abs(generator), 0, directed=False)[0])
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

    current = 0
    for label in solver.ados.filter(level=1, tags=[0]):
        (exponent,) = solver.ados.exps(label)
        operator = state.reshape(-1, states, states)[solver.ados.idx(label)].T
        plus = exponent.type == exponent.types["+"]
        coupling = exponent.Q if plus else exponent.Q.dag()
        current += (1 if plus else -1) * np.trace(coupling.full() @ operator)
    return abs(current)


if __name__ == "__main__":
    device, exact = CASES[sys.argv[1]]
    for depth, terms, width in itertools.product((2, 3), range(2, 7), (10, 20, 30, 50, 100)):
        start = time.perf_counter()
        try:
            error = f"{heom_current(device, width, terms, depth) / exact - 1:+.2%}"
        except RuntimeError as failure:
            error = str(failure)
        seconds = time.perf_counter() - start
        print(
            f"depth {depth}, {terms} terms, width {width}: {error} in {seconds:.2f} s", flush=True
        )
