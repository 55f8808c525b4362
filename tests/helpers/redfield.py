"""The Bloch–Redfield equation of the dot's four states, which is right to order Γ/T.

It shares no code with the package. Density matrices are flattened by rows.
"""

import numpy as np
from scipy.linalg import expm
from scipy.special import expit, psi

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_LOWER, _ONE = np.array([[0, 1], [0, 0]]), np.eye(4)
# d↑ and d↓ on the states empty, up, down and double.
ANNIHILATORS = np.array([np.kron(np.eye(2), _LOWER), np.kron(_LOWER, np.diag([1, -1]))])
STATES = ("empty", "up", "down", "double")


def one_body(matrix):
    return np.einsum("st,sba,tbc->ac", matrix, ANNIHILATORS, ANNIHILATORS)


OPERATORS = {
    "n_up": one_body(np.diag([1, 0])),
    "n_down": one_body(np.diag([0, 1])),
    **{f"spin_{axis}": one_body(sigma / 2) for axis, sigma in zip("xyz", PAULI)},
    "double_occupancy": np.diag([0, 0, 0, 1]),
}


def level_matrix(m):
    return m.epsilon0 * np.eye(2) + np.tensordot([m.zeeman_x, m.zeeman_y, m.zeeman], PAULI, 1) / 2


def leads(m):
    """The coupling matrix, potential and temperature of each."""
    angle = np.radians(m.angle if m.alignment == "ap" else 0)
    axis = np.sin(angle) * PAULI[0] + np.cos(angle) * PAULI[2]
    left = m.gamma_left * (np.eye(2) + m.polarization_left * PAULI[2])
    right = m.gamma_right * (np.eye(2) + m.polarization_right * axis)
    return [
        (left, m.bias_split * m.bias, m.temperature + m.temperature_difference / 2),
        (right, (m.bias_split - 1) * m.bias, m.temperature - m.temperature_difference / 2),
    ]


class Redfield:
    def __init__(self, m):
        up, down = (OPERATORS[name] - _ONE / 2 for name in ("n_up", "n_down"))
        energies, self._basis = np.linalg.eigh(one_body(level_matrix(m)) + m.U * up @ down)
        gaps, lower = np.subtract.outer(energies, energies), self._rotated(ANNIHILATORS)
        raised = lower.conj().swapaxes(1, 2)
        self.generator = np.diag(-1j * gaps.ravel())
        self._jumps = []  # of each lead: onto the dot, and off it
        for coupling, potential, T in leads(m):
            x = (gaps - potential) / T
            shift = 1j * psi(0.5 + 1j * x / (2 * np.pi)).real / (2 * np.pi)
            enter = np.tensordot(coupling.T, raised, 1) * (expit(-x) / 2 + shift)
            leave = np.tensordot(coupling, lower, 1) * (expit(x) / 2 + shift).T
            jumps = []
            for first, second in ((enter, lower), (leave, raised)):
                loss = (second @ first).sum(axis=0)
                jump = sum(
                    np.kron(a, b.T) + np.kron(b.conj().T, a.conj()) for a, b in zip(first, second)
                )
                self.generator += jump - np.kron(loss, _ONE) - np.kron(_ONE, loss.conj())
                jumps.append(jump)
            self._jumps.append(jumps)

    def _rotated(self, operators):
        return self._basis.conj().T @ operators @ self._basis

    def _solve(self, target, trace):
        return np.linalg.solve(
            self.generator + np.outer(_ONE.ravel(), _ONE.ravel()), target + trace * _ONE.ravel()
        )

    @property
    def stationary(self):
        return self._solve(0, 1)

    def at(self, time, initial):
        start = self._rotated(np.diag([float(initial == name) for name in STATES])).ravel()
        return expm(self.generator * time) @ start

    def values(self, state):
        return {n: (self._rotated(o).T.ravel() @ state).real for n, o in OPERATORS.items()}

    def noise(self):
        """At zero frequency, with 2|I| for Poisson's."""
        (enter, leave), trace, state = self._jumps[0], _ONE.ravel(), self.stationary
        flow = (enter - leave) @ state
        response = self._solve((trace @ flow) * state - flow, 0)
        return 2 * (trace @ ((enter + leave) @ state + 2 * (enter - leave) @ response)).real
