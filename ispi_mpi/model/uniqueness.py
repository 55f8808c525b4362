"""Whether a device forgets its initial state.

A set of states that nothing can leave holds a stationary state. That state is the only one if every
other state of the device leads to the set (Baumgartner and Narnhofer, arXiv:1101.3914).
"""

import numpy as np

from .arrays import Complexes
from .fock import NEGLIGIBLE, FockForm, generic_sum

# An amplitude below this share of its operator's largest connects nothing.
_UNCONNECTED = 1e-9


def has_one_stationary_state(form: FockForm) -> bool:
    """Whether the leads, the Hamiltonian, its drive and the jumps together relax every part."""
    total = generic_sum(list(form.couplings))
    widths, channels = np.linalg.eigh(total)
    coupled = np.tensordot(
        channels[:, widths > NEGLIGIBLE * widths[-1]].conj().T, form.annihilators, 1
    )
    if len(coupled) == len(widths) and len(form.frame) == 2 ** len(widths):
        return True
    jumps, parity = form.jumps, np.diag(1.0 - 2 * (form.numbers % 2))
    between_jumps = form.hamiltonian - sum(0.5j * jump.conj().T @ jump for jump in jumps)
    tunnelling = *coupled, *coupled.conj().swapaxes(1, 2)
    moves = np.array([parity, between_jumps, *tunnelling, *jumps, *form.drives])
    moves = moves[moves.any(axis=(1, 2))]
    moves /= np.abs(moves).max(axis=(1, 2), keepdims=True)
    backwards = moves.conj().swapaxes(1, 2)
    return _reach(backwards, _recurrent_state(moves)) == len(form.frame)


def _recurrent_state(moves: Complexes) -> Complexes:
    """A state in a smallest subspace that the moves do not leave.

    Each such subspace holds eigenvectors of any sum of the moves and their products.
    """
    vectors = np.linalg.eig(generic_sum([*moves, *(moves[1] @ moves[2:])]))[1]
    leads_to = np.abs(np.linalg.pinv(vectors) @ moves @ vectors).max(axis=0) > _UNCONNECTED
    reached = np.eye(len(vectors)) + leads_to
    for _ in range(len(vectors).bit_length()):
        reached = np.sign(reached @ reached)
    return np.asarray(vectors[:, reached.sum(axis=0).argmin()], complex)


def _reach(moves: Complexes, state: Complexes) -> int:
    """The dimension of the space that the moves reach from this state."""
    basis = new = state[:, None] / np.linalg.norm(state)
    while new.size and basis.shape[1] < len(state):
        candidates = np.hstack(list(moves @ new))
        for _ in range(2):
            candidates -= basis @ (basis.conj().T @ candidates)
        vectors, sizes, _ = np.linalg.svd(candidates, full_matrices=False)
        new = vectors[:, sizes > _UNCONNECTED]
        basis = np.hstack([basis, new])
    return basis.shape[1]
