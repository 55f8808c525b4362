"""The benchmark current by QuTiP's hierarchical equations of motion, with Lorentzian leads.

Run this file to scan its settings for the cheapest one that reaches 0.3 %.
"""

import itertools
import time
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gcrotmk

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip
    from qutip.solver.heom import HEOMSolver, LorentzianPadeBath

U, EPSILON0, BIAS, TEMPERATURE, POLARIZATION = 1, 1, 1, 0.2, 0.5
EXACT_CURRENT = 0.1801434  # tests/data/converged.csv, parallel


def heom_current(width, pade_terms, depth):
    spins = [qutip.fdestroy(2, index) for index in range(2)]
    up, down = (d.dag() * d - 0.5 for d in spins)
    baths = [
        LorentzianPadeBath(d, 1 + sign * POLARIZATION, width, mu, TEMPERATURE, pade_terms, tag=lead)
        for d, sign in zip(spins, (1, -1))
        for lead, mu in (("L", BIAS / 2), ("R", -BIAS / 2))
    ]
    solver = HEOMSolver(EPSILON0 * (up + down) + U * up * down, baths, depth)
    generator = solver.rhs(0).data_as("csr_matrix")

    # Only the elements that the populations reach can be nonzero, which is a small part.
    sector = np.sort(sparse.csgraph.breadth_first_order(abs(generator), 0, directed=False)[0])
    system = generator[sector][:, sector]
    trace = sparse.csr_matrix(np.isin(sector, [0, 5, 10, 15]).astype(complex))
    system = sparse.vstack([trace, system[1:]], format="csr")
    diagonal = system.diagonal()
    jacobi = sparse.diags(1 / np.where(np.abs(diagonal) > 1e-9, diagonal, 1))
    solution, failed = gcrotmk(system, np.eye(1, len(sector))[0], rtol=1e-5, M=jacobi, maxiter=50)
    if failed:
        raise RuntimeError("the HEOM solve did not converge")
    state = np.zeros(generator.shape[0], complex)
    state[sector] = solution

    current = 0
    for label in solver.ados.filter(level=1, tags=["L"]):
        (exponent,) = solver.ados.exps(label)
        operator = state[16 * solver.ados.idx(label) :][:16].reshape(4, 4, order="F")
        plus = exponent.type == exponent.types["+"]
        coupling = exponent.Q if plus else exponent.Q.dag()
        current += (1 if plus else -1) * np.trace(coupling.full() @ operator)
    return abs(current)


if __name__ == "__main__":
    for depth, terms, width in itertools.product((2, 3), range(1, 9), (10, 20, 30, 50, 100, 200)):
        start = time.perf_counter()
        error = heom_current(width, terms, depth) / EXACT_CURRENT - 1
        seconds = time.perf_counter() - start
        print(
            f"depth {depth}, {terms} terms, width {width}: {error:+.2%} in {seconds:.2f} s",
            flush=True,
        )
