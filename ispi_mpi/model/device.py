"""Any small system between any number of leads, as the matrices that a user gives."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

import numpy as np

from ..arguments import has_unit, number
from ..errors import InputError
from .arrays import Complexes, Reals
from .spin_valve import SpinValve

MOST_STATES = 128
# A matrix may miss a property that it must have by this share of its largest entry.
_ROUNDING = 1e-10
# For the estimate in a refusal: the entries of the smallest hierarchy that gives an error bar, for
# each element of the density matrix and each fermion, times the bytes of one.
_BYTES_AN_ELEMENT = 2e4


def fermions(count: int, extra: int = 1) -> list[Reals]:
    """Return the annihilators of some fermions, as matrices on their Fock space.

    Parameters
    ----------
    count
        Their number; an orbital with spin has two. Fermion i is bit i of a state's number.
    extra
        The number of states of a further system, such as a spin or an oscillator. Each matrix is
        then ``np.kron(fermion, np.eye(extra))``.

    Examples
    --------
    >>> up, down = ispi_mpi.fermions(2)
    >>> (up.T @ up).diagonal().tolist()
    [0.0, 1.0, 0.0, 1.0]
    """
    for name, value in (("count", count), ("extra", extra)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} must be a positive whole number, not {value!r:.60}")
    _check_size(2 ** min(int(count), 100) * int(extra))
    lower, sign = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    return [
        reduce(np.kron, [np.eye(2 ** (count - 1 - i)), lower, *[sign] * i, np.eye(extra)]) + 0.0
        for i in range(count)
    ]


def _check_size(states: int) -> None:
    if states > MOST_STATES:
        gigabytes = _BYTES_AN_ELEMENT * float(states) ** 2 * np.log2(float(states)) / 2**30
        raise InputError(
            f"a device may have {MOST_STATES} states at most, which is three orbitals with a spin "
            f"1/2. This one has {states:.6g}, and would need about {gigabytes:.2g} GB or more"
        )


def as_matrix(name: str, given: Any, size: int | None = None) -> Complexes:
    """A read-only copy of a square matrix of NumPy, SciPy or QuTiP, with `size` rows if given."""
    _check_size(min(getattr(given, "shape", ()), default=0))  # before a sparse matrix is filled
    matrix = _as_array(name, given)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, but has the shape {matrix.shape}")
    if size and len(matrix) != size:
        raise InputError(f"{name} has the shape {matrix.shape}, but the Hamiltonian {(size, size)}")
    _check_size(len(matrix))
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} has an entry that is NaN or infinite")
    return _frozen(matrix)


def _as_array(name: str, given: Any) -> np.ndarray:
    for method in ("full", "toarray"):  # those of QuTiP and SciPy
        given = getattr(given, method)() if hasattr(given, method) else given
    if has_unit(given):
        raise InputError(f"{name} must have bare numbers, in one unit of energy for the device")
    try:
        array = np.array(given)
    except ValueError:
        raise InputError(f"{name} must be a matrix, but its rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a matrix of numbers, not {given!r:.60}")
    return array


def as_density_matrix(name: str, given: Any) -> Complexes:
    """From a density matrix or a state vector, either of which must be normalised."""
    array = _as_array(name, given)
    if array.ndim and array.shape[1:] in ((), (1,)):
        _check_size(len(array))
        array = np.outer(array, array.conj())
    rho = _hermitian(name, as_matrix(name, array))
    _check_positive(name, rho)
    if abs(rho.trace() - 1) > _ROUNDING:
        raise InputError(
            f"{name} is not normalised: its probabilities add up to {rho.trace().real:.12g}"
        )
    return rho


def _frozen(matrix: np.ndarray) -> Complexes:
    matrix = matrix.astype(complex)
    matrix.flags.writeable = False
    return matrix


def is_close(matrix: np.ndarray, other: np.ndarray) -> bool:
    """Whether they differ by no more than rounding."""
    return bool(np.abs(matrix - other).max() <= _ROUNDING * np.abs(matrix).max())


def _hermitian(name: str, matrix: Complexes) -> Complexes:
    """The matrix without the rounding that may keep it from being Hermitian."""
    if not is_close(matrix, adjoint := matrix.conj().T):
        row, column = np.unravel_index(np.abs(matrix - adjoint).argmax(), matrix.shape)
        raise InputError(
            f"{name} is not Hermitian: its entry [{row}, {column}] is {matrix[row, column]:.6g}, "
            f"and [{column}, {row}] is {matrix[column, row]:.6g}"
        )
    return _frozen(matrix / 2 + adjoint / 2)


def _check_positive(name: str, matrix: Complexes) -> None:
    """Refuses a Hermitian matrix that has a negative eigenvalue."""
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -_ROUNDING * values[-1]:
        raise InputError(f"{name} is not positive: it has the eigenvalue {values[0]:.6g}")


def _listed(name: str, given: Any, kind: str) -> list[Any]:
    is_one_matrix = len(getattr(given, "shape", ())) == 2
    if is_one_matrix or isinstance(given, str | dict) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list of {kind}, not one {type(given).__name__}")
    return list(given)


@dataclass(frozen=True, eq=False)
class Reservoir:
    """One lead of a `Device`: a Fermi gas with a wide band.

    Parameters
    ----------
    coupling
        Γ, a positive semidefinite matrix with a row for each fermion of the device. An electron
        in a level tunnels at the rate Γ/ħ, which adds Γ to the level's full width. A ferromagnet
        has ``gamma * np.diag([1 + p, 1 - p])``.
    potential, temperature
        The chemical potential, and k_B T ≥ 0, in the unit of the Hamiltonian.

    Examples
    --------
    >>> ispi_mpi.Reservoir([[1.5, 0], [0, 0.5]], potential=0.5, temperature=0.2).potential
    0.5
    """

    coupling: Any
    potential: float
    temperature: float

    def __post_init__(self) -> None:
        coupling = _hermitian("the coupling", as_matrix("the coupling", self.coupling))
        _check_positive("the coupling", coupling)
        numbers = {name: number(name, vars(self)[name]) for name in ("potential", "temperature")}
        for name, value in numbers.items():
            if not np.isfinite(value):
                raise InputError(f"{name} must be finite, not {value}")
        if numbers["temperature"] < 0:
            raise InputError(f"temperature must be positive or zero, not {self.temperature:g}")
        vars(self).update(numbers, coupling=coupling)


@dataclass(frozen=True, eq=False, repr=False)
class Device:
    """Any system of up to 128 states between leads, for `solve` with `modes` or `sequential`.

    Matrices come from NumPy, SciPy or QuTiP, in any basis that they share. Energies are in any one
    unit. The solvers find the conserved charges by themselves.

    Parameters
    ----------
    hamiltonian
        Hermitian, and even in the fermions. It need not conserve their number: pairing stands for
        a superconductor with a wide gap, at zero potential.
    annihilators
        Those of the fermions, in the order of the couplings' rows. `fermions` makes them.
    leads
        One `Reservoir` or more.
    jumps
        Lindblad operators J, each even or odd in the fermions. Each adds JρJ† − ½{J†J, ρ} to
        dρ/dt, so it holds the square root of its rate.

    Examples
    --------
    >>> up, down = d = ispi_mpi.fermions(2)
    >>> hamiltonian = 0.5 * (up.T @ up + down.T @ down) + up.T @ up @ down.T @ down
    >>> coupling = [[1.5, 0], [0, 0.5]]
    >>> leads = [ispi_mpi.Reservoir(coupling, mu, temperature=0.2) for mu in (0.5, -0.5)]
    >>> device = ispi_mpi.Device(hamiltonian, d, leads)
    >>> ispi_mpi.solve(device, ispi_mpi.ModesSettings())["currents"].round(3).tolist()
    [0.18, -0.18]
    """

    hamiltonian: Any
    annihilators: Any
    leads: Any
    jumps: Any = ()

    def __post_init__(self) -> None:
        hamiltonian = _hermitian("the Hamiltonian", as_matrix("the Hamiltonian", self.hamiltonian))
        annihilators, jumps = (
            tuple(
                as_matrix(f"{name}[{i}]", matrix, len(hamiltonian))
                for i, matrix in enumerate(_listed(name, vars(self)[name], "matrices"))
            )
            for name in ("annihilators", "jumps")
        )
        leads = tuple(_listed("leads", self.leads, "Reservoirs"))
        _check_fermions(annihilators)
        _check_leads(leads, len(annihilators))
        vars(self).update(
            hamiltonian=hamiltonian, annihilators=annihilators, leads=leads, jumps=jumps
        )
        self.check_even("the Hamiltonian", hamiltonian)
        for i, jump in enumerate(jumps):
            if not any(is_close(jump, sign * self._reflected(jump)) for sign in (1, -1)):
                raise InputError(
                    f"jumps[{i}] must be even or odd in the fermions, but is a mixture"
                )

    @classmethod
    def of(cls, valve: SpinValve) -> "Device":
        """Return a spin valve as a device, with the fermions ↑ and ↓, and the left lead first."""
        dot, d = valve.dot, np.array(fermions(2))
        up, down = (own.T @ own - np.eye(4) / 2 for own in d)
        hamiltonian = dot.U * up @ down + one_particle(dot.hamiltonian, d)
        leads = [Reservoir(lead.coupling, lead.potential, lead.temperature) for lead in dot.leads]
        return cls(hamiltonian, d, leads)

    def _reflected(self, operator: Complexes) -> Complexes:
        """The operator with the sign of every fermion reversed."""
        one = np.eye(len(operator))
        parity = reduce(np.matmul, [one - 2 * d.conj().T @ d for d in self.annihilators])
        return np.asarray(parity @ operator @ parity)

    def check_even(self, name: str, operator: Complexes) -> None:
        """Raise `InputError` if the operator has a term with an odd number of the fermions."""
        if not is_close(operator, self._reflected(operator)):
            raise InputError(
                f"{name} is not even: it has a term with an odd number of the fermions. "
                "List every fermion in annihilators, also one that no lead couples to"
            )

    def __repr__(self) -> str:
        counts = (len(self.hamiltonian), len(self.annihilators), len(self.leads), len(self.jumps))
        return "<Device of {} states: {} fermions, {} leads, {} jumps>".format(*counts)


def one_particle(matrix: np.ndarray, annihilators: np.ndarray) -> Complexes:
    """Σ matrix[i, j] d_i† d_j, for annihilators of shape (fermions, states, states)."""
    size = annihilators.shape[-1]
    stacked = annihilators.reshape(-1, size)
    mixed = matrix @ annihilators.reshape(len(matrix), -1)
    return np.asarray(stacked.conj().T @ mixed.reshape(-1, size), complex)


def fock_projector(annihilators: Iterable[np.ndarray], occupations: Iterable[int]) -> Complexes:
    """The projector on the states in which each of these fermions has its occupation, 0 or 1."""
    pairs = zip(annihilators, occupations, strict=True)
    factors = [d.conj().T @ d if is_filled else d @ d.conj().T for d, is_filled in pairs]
    return np.asarray(reduce(np.matmul, factors), complex)


def _check_fermions(annihilators: tuple[Complexes, ...]) -> None:
    if not annihilators:
        raise InputError("a device needs a fermion, but annihilators is empty")
    one = np.eye(len(annihilators[0]))
    for (i, a), (j, b) in combinations_with_replacement(enumerate(annihilators), 2):
        for other, dagger, expected in ((b, "", 0), (b.conj().T, "†", int(i == j))):
            if not np.abs(a @ other + other @ a - expected * one).max() <= _ROUNDING:
                raise InputError(
                    f"the annihilators do not anticommute as fermions must: {{d{i}, d{j}{dagger}}} "
                    f"is not {expected}. Take them from ispi_mpi.fermions, or add the signs of "
                    "Jordan and Wigner"
                )


def _check_leads(leads: tuple[Any, ...], count: int) -> None:
    for i, lead in enumerate(leads):
        if not isinstance(lead, Reservoir):
            raise InputError(f"leads[{i}] must be a Reservoir, not {lead!r:.60}")
        if len(lead.coupling) != count:
            raise InputError(
                f"the coupling of leads[{i}] has the shape {lead.coupling.shape}, "
                f"but there are {count} fermions"
            )
    if not any(lead.coupling.any() for lead in leads):
        cause = "every coupling is zero" if leads else "leads is empty"
        raise InputError(f"a device needs a lead, but {cause}")
