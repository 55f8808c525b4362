"""What is asked of a `Device`, and the result that a method gives for one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.arrays import Complexes, Reals
from ...model.device import Device
from ...model.fock import FockForm
from ...model.matrices import as_matrix, is_close
from ...model.uncertain import Uncertain
from ...model.uniqueness import has_one_stationary_state
from .result import Result

DEVICE_MEASURES = ("dIdV", "conductance_matrix", "spectral_function")
_ALWAYS = ("currents", "I", "density_matrix")


@dataclass(frozen=True)
class DeviceResult(Result):
    """The `Result` of a device, which has none of a spin valve's observables but `I`."""

    def _read(self, name: str, part: int) -> Any:
        if name not in self.measured:
            known = ", ".join(self.measured)
            raise InputError(f"this result has no {name!r}, only {known}; see `operators`")
        return self.measured[name][part]


@dataclass(frozen=True)
class DeviceRequest:
    """What `Method.solve_device` is to find besides the currents and the density matrix.

    Attributes
    ----------
    operators
        Even matrices on the device's states, by name.
    measures
        The entries of `measure`, each with the values of its axis or None.

    Examples
    --------
    >>> request = ispi_mpi.DeviceRequest({"n": ispi_mpi.N_UP}, {"dIdV": None})
    >>> len(request.hermitian_parts)
    1
    """

    operators: dict[str, Complexes]
    measures: Mapping[str, Reals | None]

    @classmethod
    def of(cls, device: Device, operators: Any, measures: Mapping[str, Any]) -> "DeviceRequest":
        """Checks the user's operators."""
        if not isinstance(operators, Mapping):
            raise InputError("operators must be a dictionary from names to matrices")
        matrices = {}
        for name, given in operators.items():
            if not isinstance(name, str) or name in (*_ALWAYS, *DEVICE_MEASURES):
                raise InputError(f"{name!r:.60} cannot name an operator: choose another text")
            matrices[name] = as_matrix(f"the operator {name}", given, len(device.hamiltonian))
            device.check_even(f"the operator {name}", matrices[name])
        return cls(matrices, measures)

    @cached_property
    def _parts(self) -> dict[str, list[Complexes]]:
        """Each operator as A, or as A + iB if it is not Hermitian."""
        found = {}
        for name, matrix in self.operators.items():
            adjoint = matrix.conj().T
            found[name] = [(matrix + adjoint) / 2]
            if not is_close(matrix, adjoint):
                found[name].append((matrix - adjoint) / 2j)
        return found

    @property
    def hermitian_parts(self) -> list[Complexes]:
        """For each operator in turn: itself if it is Hermitian, and else A and B of A + iB."""
        return [part for parts in self._parts.values() for part in parts]

    def means(self, of_parts: Uncertain) -> dict[str, Uncertain]:
        """Each operator's, from those of the `hermitian_parts`. It is real for a Hermitian one."""
        found, start = {}, 0
        for name, parts in self._parts.items():
            own = of_parts[start : (start := start + len(parts))]
            value = float(own.value[0]) if len(parts) == 1 else complex(*own.value)
            found[name] = Uncertain(value, math.hypot(*own.error))
        return found

    def of_state(self, rho: Complexes) -> dict[str, Uncertain]:
        """The density matrix and the means that follow from it, all without an error."""
        means = np.array([np.vdot(part, rho).real for part in self.hermitian_parts])
        found = self.means(Uncertain(means, np.zeros(len(means))))
        return found | {"density_matrix": Uncertain(rho.copy(), np.zeros(rho.shape))}

    def result(
        self, found: dict[str, Uncertain], failures: Mapping[str, str] = {}, **details: Any
    ) -> DeviceResult:
        """Add `I`, the current out of the first lead, to what was `found`.

        `failures` says why an entry of `measure` did not converge; an empty text means that it
        did. The `details` are further fields of `Result`.
        """
        problems = {name: failure for name, failure in failures.items() if failure}
        first = found["currents"][0]
        found = {"I": Uncertain(float(first.value), float(first.error)), **found}
        basic = Result.of({"I": first.value}, {"I": first.error})
        measured = {name: (number.value, number.error) for name, number in found.items()}
        return DeviceResult(
            basic.values, basic.errors, measured=measured, problems=problems, **details
        )

    def failure(self, device: Device, message: str) -> DeviceResult:
        """A result that has NaN for everything."""
        leads, size, count = len(device.leads), len(device.hamiltonian), len(device.annihilators)
        shapes = {"currents": (leads,), "density_matrix": (size, size)}
        shapes |= dict.fromkeys(self.operators, ())
        for name, axis in self.measures.items():
            own = (leads, leads) if axis is None else (count, len(axis))
            shapes[name] = () if name == "dIdV" else own
        found = {n: Uncertain(*np.full((2, *shape), np.nan)) for n, shape in shapes.items()}
        return self.result(found, converged=False, message=message)


def bias_shares(leads: int) -> Reals:
    """How the bias of `dIdV` moves the potentials: half on each of the first two leads, or all on
    the only one."""
    return np.ones(1) if leads == 1 else np.append([0.5, -0.5], np.zeros(leads - 2))


def check_stationary(form: FockForm) -> None:
    """Refuses a device that would remember its initial state for ever."""
    if not has_one_stationary_state(form):
        raise InputError(
            "the stationary state is not unique: no lead and no jump relaxes a part of the device, "
            "such as a spin or an orbital that nothing couples to. Couple that part or leave it "
            "out, or give ModesSettings a time t_m and an initial state"
        )
