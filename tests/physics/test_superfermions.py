"""The definitions of docs/modes.md, against a Liouvillian that is written in d and ρ alone."""

from functools import reduce
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.support import TILTED

from ispi_mpi import N_DOWN, N_UP, S_X, S_Y, S_Z
from ispi_mpi.solvers.modes.operators.algebra import on_dot
from ispi_mpi.solvers.modes.operators.generator import (
    addition,
    attachment,
    counting,
    current,
    generator,
    superoperator,
)

DOT = TILTED.dot
SPINS = list(product((0, 1), repeat=2))
WEIGHTS, FILLINGS = (0.37, -0.63), (0.8, 0.3)


def annihilators(count):
    """By Jordan and Wigner. Fermion i is bit i of a state's number."""
    lower, sign = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    factors = ([np.eye(2)] * (count - 1 - i) + [lower] + [sign] * i for i in range(count))
    return [reduce(np.kron, own) for own in factors]


D = annihilators(2)
PARITY = np.diag([1, -1, -1, 1])
IS_EVEN = np.kron(PARITY, PARITY).diagonal() > 0


def as_matrix(action):
    """Of a linear map on the 16 elements of ρ."""
    return np.transpose([action(rho).ravel() for rho in np.eye(16).reshape(16, 4, 4)])


def from_both_sides(operator, sign):
    return as_matrix(lambda rho: operator @ rho + sign * PARITY @ rho @ PARITY @ operator)


# [species][spin], as the manual defines them
ANNIHILATORS = [[from_both_sides(d, -1) / 2 for d in own] for own in (D, [d.T for d in D])]
CREATORS = [[from_both_sides(d, 1) for d in own] for own in ([d.T for d in D], D)]


def density_matrix(state):
    """Of one of the solver's 16 states: A†↑, B†↑, A†↓ and B†↓ on the identity, by its bits."""
    creators = [CREATORS[bit % 2][bit // 2] for bit in range(4) if state >> bit & 1]
    return reduce(np.matmul, [*creators, np.eye(4).ravel() / 4])


STATES = np.transpose([density_matrix(state) for state in range(16)])
TRACE = np.eye(4).ravel()


def on_rho(operator):
    """The solver's operator, without modes, as a map on the elements of ρ."""
    return STATES @ operator.terms[()] @ np.linalg.inv(STATES)


def assert_equal(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def liouvillian(u):
    """For physical states, and leads whose filling does not depend on the energy. An electron
    from a lead counts exp(u w)."""
    up, down = (d.T @ d - np.eye(4) / 2 for d in D)
    H = DOT.U * up @ down + sum(DOT.hamiltonian[s, t] * D[s].T @ D[t] for s, t in SPINS)

    def jump(rho, left, right, count):
        return count * left @ rho @ right - (right @ left @ rho + rho @ right @ left) / 2

    def change(rho):
        total = -1j * (H @ rho - rho @ H)
        for (lead, w, f), (s, t) in product(zip(DOT.leads, WEIGHTS, FILLINGS), SPINS):
            gain, loss = (
                jump(rho, D[s].T, D[t], np.exp(u * w)),
                jump(rho, D[t], D[s].T, np.exp(-u * w)),
            )
            total = total + lead.coupling[s, t] * (f * gain + (1 - f) * loss)
        return total

    return as_matrix(change)[:, IS_EVEN]


def over_leads(power, factors):
    return sum(w**power * x * a.coupling for a, w, x in zip(DOT.leads, WEIGHTS, factors))


def leads_without_memory():
    """C(t) = Γ (f − ½) δ(t): infinitely fast modes, of which only the sums remain."""
    powers = {"c K": 0, "d K": 1, "c Kd": 1, "d Kd": 2}
    return SimpleNamespace(
        sums={name: over_leads(n, np.subtract(FILLINGS, 0.5) / 2) for name, n in powers.items()},
        vectors=dict.fromkeys(("c", "d", "Kd"), np.zeros((0, 2))),
        imbalance=over_leads(1, (1, 1)),
    )


@pytest.mark.parametrize(("species", "spin"), SPINS)
def test_the_solver_has_the_fermions_of_the_manual(species, spin):
    assert_equal(on_rho(on_dot(species, spin)), ANNIHILATORS[species][spin])
    assert_equal(on_rho(on_dot(species, spin, creates=True)), CREATORS[species][spin])
    assert_equal(TRACE @ STATES, np.eye(16)[0])


def test_generator_and_counting_field():
    # Cauchy's formula gives the Taylor coefficients in u.
    circle = 0.5 * np.exp(2j * np.pi * np.arange(16) / 16)
    zeroth, first, second = (np.mean([liouvillian(u) / u**n for u in circle], 0) for n in range(3))
    modes = leads_without_memory()
    counted, counted_twice = map(on_rho, counting(modes))
    constant = over_leads(2, (1, 1)).trace() / 4 * np.eye(16)
    assert_equal(on_rho(generator(DOT, modes, DOT.U))[:, IS_EVEN], zeroth)
    assert_equal(counted[:, IS_EVEN], first)
    assert_equal(TRACE @ on_rho(current(modes))[:, IS_EVEN], TRACE @ first)
    assert_equal(TRACE @ (constant + counted_twice)[:, IS_EVEN], TRACE @ second)


def test_observables_of_the_dot():
    up, down, flip = D[0].T @ D[0], D[1].T @ D[1], D[0].T @ D[1]
    spin = (flip + flip.T) / 2, (flip - flip.T) / 2j, (up - down) / 2
    assert_equal([N_UP, N_DOWN, S_X, S_Y, S_Z], [up, down, *spin])
    names = ("n_up", "n_down", "spin_x", "spin_y", "spin_z", "double_occupancy")
    for name, operator in zip(names, (up, down, *spin, up @ down)):
        assert_equal(TRACE @ on_rho(superoperator(name)), operator.T.ravel())


def test_initial_states_and_the_added_electron():
    for state, occupations in enumerate([(0, 0), (1, 0), (0, 1), (1, 1)]):
        rho = on_rho(attachment(occupations)[1]) @ STATES[:, 0]
        assert_equal(rho.reshape(4, 4), np.diag(np.eye(4)[state]))
    anticommutator = as_matrix(lambda rho: D[1].T @ rho + rho @ D[1].T)
    assert_equal(on_rho(addition(1))[:, IS_EVEN], anticommutator[:, IS_EVEN])


class TwoModes:
    """The whole Fock space of the dot and two random modes, with nothing truncated."""

    def __init__(self):
        random, fermions = np.random.default_rng(0), annihilators(8)
        self.z = np.array([0.9 + 0.4j, 1.7 - 0.6j])
        self.c, self.eta, self.K = 0.4 * random.normal(size=(3, 2, 2, 2)) @ [1, 1j]
        self.d = np.array(WEIGHTS)[:, None] * self.c
        self.A, self.B, self.a, self.b = (fermions[i : i + 3 : 2] for i in (0, 1, 4, 5))

    def combined(self, species, vector, creates=False):
        pairs = zip(vector.conj() if species else vector, (self.a, self.b)[species])
        return sum(v * (f.T if creates else f) for v, f in pairs)

    def decay(self):
        return -sum(z * a.T @ a + z.conj() * b.T @ b for z, a, b in zip(self.z, self.a, self.b))

    def unshifted(self, imbalance):
        """L and J, as the manual has them before the shift."""
        A, B, Z0, mode = self.A, self.B, DOT.rates, self.combined
        classical = [B[s] @ A[s] + A[s].T @ B[s].T / 4 for s in (0, 1)]
        quantum = [A[s].T @ A[s] - B[s].T @ B[s] for s in (0, 1)]
        L = self.decay() - 1j * DOT.U * (classical[0] @ quantum[1] + quantum[0] @ classical[1])
        L -= sum(Z0[s, t] * A[s].T @ A[t] + Z0[s, t].conj() * B[s].T @ B[t] for s, t in SPINS)
        J = -sum(imbalance[s, t] * B[s] @ A[t] for s, t in SPINS)
        for s, (c, eta, d) in enumerate(zip(self.c.T, self.eta.T, self.d.T)):
            L += A[s].T @ mode(0, c) + B[s].T @ mode(1, c)
            L += mode(0, eta, True) @ B[s].T + A[s].T @ mode(1, eta, True)
            J += B[s] @ mode(0, d) - A[s] @ mode(1, d)
        return L, J

    def of_the_solver(self, operator):
        source = self.eta - self.z[:, None] * self.K - self.K @ DOT.rates.conj().T
        vectors, total = {"c": self.c, "d": self.d, "K": self.K, "S": source}, 0
        for symbols, matrix in operator.terms.items():
            factors = [
                self.combined(s.species, vectors[s.vector][:, s.spin], not s.annihilates)
                for s in symbols
            ]
            total = total + reduce(np.matmul, [*factors, np.kron(np.eye(16), matrix)])
        return total


def test_the_shift_is_a_similarity_transformation():
    space, imbalance = TwoModes(), over_leads(1, (1, 1))
    sums = {"c K": space.c.T @ space.K, "d K": space.d.T @ space.K}
    modes = SimpleNamespace(sums=sums, imbalance=imbalance)
    X = -space.of_the_solver(attachment((0, 0))[0])
    shift = sum(np.linalg.matrix_power(X, n) / [1, 1, 2, 6, 24][n] for n in range(5))
    L, J = space.unshifted(imbalance)
    shifted = space.of_the_solver(generator(DOT, modes, DOT.U)) + space.decay()
    assert_equal(shift @ shifted, L @ shift)
    assert_equal(space.of_the_solver(current(modes))[0], J[0] @ shift)
