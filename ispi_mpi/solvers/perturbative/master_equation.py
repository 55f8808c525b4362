"""First order in Γ for any device, with the coherences between close levels.

Each channel of a lead gives two Lindblad operators, whose entries are the tunnelling amplitudes
times √f or √(1 − f) at their own energies (Kiršanskas, Franckié and Wacker, PRB 97, 035432).
Virtual tunnelling shifts and mixes the levels. For a tilted single level, this is the equation that
`precession` solves to more digits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, psi

from ...errors import InputError
from ...model.arrays import Complexes, Reals
from ...model.device import Device
from ...model.fock import FockForm, fock_form
from ...model.uncertain import EPSILON, Uncertain
from ..interface.context import Context
from ..interface.device_request import DeviceRequest, DeviceResult, bias_shares, check_stationary
from .missing_current import DOMINATED, LINEAR, Tunnelling, channels_of, missing_currents

# Levels have no coherence if they are more than the first of these times the fastest rate apart, or
# more than both the second times that rate and the third times T. It would change the result by
# about the rate over their distance, which is less than the second order does.
_CLOSE = 1e3, 30, 10
# No Fermi function is below exp(−this), so that products of a few rates are still doubles.
_DEEPEST = 150
# The relative error of a current's terms, and the largest that rounding may cause in a result.
_ROUNDING, _LOOSEST = 100 * EPSILON, 1e-3
# The generator, its copies and its factors, in bytes for each pair of elements of ρ.
_BYTES = 80
_TOO_SLOW = "a part of the device relaxes too slowly for double precision, at first order in Gamma"
_TOO_COLD = "the temperature is too low beside the other energies to resolve a step of the bias"


class _State(NamedTuple):
    """The density matrix in the eigenstates, the currents, and the rounding error of the first."""

    rho: Complexes
    currents: Uncertain
    rounding: float


class _Equation:
    """The master equation of one device, for any potentials and temperatures of its leads."""

    def __init__(self, form: FockForm) -> None:
        (energies, self.states), temperatures = form.eigenstates, form.temperatures
        annihilators = form.in_eigenstates(form.annihilators)
        self._jumps = form.in_eigenstates(form.jumps)
        channels = [channels_of(coupling, annihilators) for coupling in form.couplings]
        self.device = Tunnelling(energies, channels, form.potentials - form.centre, temperatures)
        self._has_pairing, self._gaps = form.has_pairing, energies - energies[:, None]
        fastest = form.couplings.trace(axis1=1, axis2=2).real.sum()
        fastest += np.square(np.abs(self._jumps)).sum(axis=(0, 1)).max()
        close = np.clip(_CLOSE[2] * temperatures.max(), _CLOSE[1] * fastest, _CLOSE[0] * fastest)
        is_kept = (form.charges[:, None] == form.charges) & (np.abs(self._gaps) < close)
        coherences = np.nonzero(is_kept & ~np.eye(len(energies), dtype=bool))
        # The elements of ρ, with the populations first.
        self.rows, self.columns = (np.append(range(len(energies)), own) for own in coherences)

    def _state(self, potentials: Reals, temperatures: Reals) -> _State:
        hamiltonian, jumps, flows = np.zeros_like(self.states), [self._jumps], []
        for channels, mu, T in zip(self.device.channels, potentials, temperatures):
            excess = (self._gaps - mu) / T
            bounded = np.clip(excess, -_DEEPEST, _DEEPEST)
            leaving = channels * np.sqrt(expit(bounded))
            entering = (channels * np.sqrt(expit(-bounded))).conj().swapaxes(1, 2)
            shifted = channels * psi(0.5 + 1j * excess / (2 * np.pi)).real / (4 * np.pi)
            adjoints = channels.conj().swapaxes(1, 2)
            hamiltonian += (adjoints @ shifted + shifted @ adjoints).sum(axis=0)
            jumps += [entering, leaving]
            flows.append([_rate(entering), _rate(leaving)])
        rho, rounding = self._stationary(hamiltonian + hamiltonian.conj().T, np.concatenate(jumps))
        terms = np.array(flows) * rho.T
        entered, left = terms.sum(axis=(2, 3)).real.T
        errors = _ROUNDING * np.abs(terms).sum(axis=(1, 2, 3))
        return _State(rho, Uncertain(entered - left, errors), rounding)

    def _stationary(self, shifts: Complexes, jumps: Complexes) -> tuple[Complexes, float]:
        """ρ and its rounding error. The coherences follow the populations, which leaves rates
        between those alone."""
        (a, b), size = (self.rows, self.columns), len(shifts)
        decay = -1j * shifts - _rate(jumps) / 2
        generator = decay[a][:, a] * (b[:, None] == b) + decay[b][:, b].conj() * (a[:, None] == a)
        generator[np.diag_indices(len(a))] += 1j * self._gaps[a, b]
        connects = np.count_nonzero(jumps, axis=0) > 0
        to, of = np.nonzero(connects[a][:, a] & connects[b][:, b])
        left, right = a[to] * size + a[of], b[to] * size + b[of]
        generator[to, of] += sum(jump.take(left) * jump.conj().take(right) for jump in jumps)
        following = -np.linalg.solve(generator[size:, size:], generator[size:, :size])
        rates = (generator[:size, :size] + generator[:size, size:] @ following).real
        populations, rho = _populations(rates), np.zeros_like(shifts)
        rho[a, b] = np.append(populations, following @ populations)
        # A slow rate can be what is left of fast ones, which the coherences undo.
        feeding = generator[:size, size:]
        terms = sum(np.abs(part(feeding)) @ np.abs(part(following)) for part in (np.real, np.imag))
        blurred = _populations(rates + 10 * EPSILON * terms) if len(following) else populations
        return rho, float(np.abs(blurred - populations).max())

    def solve(self, potentials: Reals) -> _State:
        """Coherences between levels that differ leave a false current of order Γ² in equilibrium.
        Its mean over the leads' potentials and temperatures is taken off."""
        temperatures = self.device.temperatures
        rho, currents, rounding = self._state(potentials, temperatures)
        if len(self._jumps) or not self._gaps[self.rows, self.columns].any():
            return _State(rho, currents, rounding)
        at_rest = list(zip(0 * potentials if self._has_pairing else potentials, temperatures))
        for mu, T in dict.fromkeys(at_rest):
            false = self._state(np.full_like(potentials, mu), np.full_like(potentials, T)).currents
            currents -= at_rest.count((mu, T)) / len(at_rest) * false
        return _State(rho, currents, rounding)

    def slope(self, shares: Reals) -> Uncertain:
        """Of each current, as the potentials move by these shares. No step is narrower than T."""
        potentials, step = self.device.potentials, LINEAR * self.device.temperatures.min()
        above, below, far_above, far_below = (
            self.solve(potentials + n * step * shares).currents for n in (1, -1, 2, -2)
        )
        fine, coarse = (above - below).over(2 * step), (far_above - far_below).over(4 * step)
        blur = self.blur * np.abs(fine.value)
        return fine + Uncertain(0.0, np.abs(fine.value - coarse.value) + blur)

    @property
    def blur(self) -> float:
        """The share of the slope's step that is lost in adding it to an energy."""
        largest = np.abs(self._gaps).max() + np.abs(self.device.potentials).max()
        return float(EPSILON * largest / (LINEAR * self.device.temperatures.min()))


def _rate(jumps: Complexes) -> Complexes:
    """Σ J†J."""
    stacked = jumps.reshape(-1, jumps.shape[-1])
    return stacked.conj().T @ stacked


def _populations(rates: Reals) -> Reals:
    """The stationary ones of `rates[to, source]`, by the elimination of Grassmann, Taksar and
    Heyman. It needs no subtraction, and so keeps the digits of exponentially small rates."""
    rates, eliminated = rates.copy(), []
    for _ in range(len(rates) - 1):
        np.fill_diagonal(rates, 0)
        escapes = rates.sum(axis=0)
        if not escapes[state := escapes.argmax()] > 0:
            raise np.linalg.LinAlgError
        feeding = rates[state] / escapes[state]
        rates += np.outer(rates[:, state], feeding)
        rates[state] = rates[:, state] = 0
        eliminated.append((state, feeding))
    found = np.ones(len(rates))
    for state, feeding in reversed(eliminated):
        found[state] = feeding @ found
    return found / found.sum()


def solve_device(device: Device, context: Context, request: DeviceRequest) -> DeviceResult:
    """The errors are those of rounding, and leave out what the expansion neglects."""
    if not all(lead.temperature for lead in device.leads):
        raise InputError(
            "method sequential is a series in Gamma/T, so every lead needs a positive temperature: "
            "use modes"
        )
    check_stationary(form := fock_form(device))
    equation, leads = _Equation(form), len(device.leads)
    if (needed := _BYTES * len(equation.rows) ** 2) > context.memory:
        return request.failure(device, f"the coherences need {needed / 2**30:.2g} GB of memory")
    try:
        rho, currents, rounding = equation.solve(equation.device.potentials)
        found = {"currents": currents}
        if "dIdV" in request.measures:
            found["dIdV"] = equation.slope(bias_shares(leads))[0]
        if "conductance_matrix" in request.measures:
            columns = [equation.slope(shares)[:, None] for shares in np.eye(leads)]
            found["conductance_matrix"] = Uncertain.of(columns)
    except np.linalg.LinAlgError:
        return request.failure(device, _TOO_SLOW)
    is_dominated = _is_dominated(equation, rho.diagonal().real, currents, bool(request.measures))
    message = DOMINATED if is_dominated else _TOO_SLOW if rounding > _LOOSEST else ""
    frame = form.frame @ equation.states
    found |= request.of_state(frame @ rho @ frame.conj().T)
    problems = {} if equation.blur < _LOOSEST else dict.fromkeys(request.measures, _TOO_COLD)
    return request.result(found, converged=message != _TOO_SLOW, message=message, problems=problems)


def _is_dominated(
    equation: _Equation, probabilities: Reals, currents: Uncertain, has_slopes: bool
) -> bool:
    """In equilibrium there is no current to lack, but there may be a conductance."""
    device = equation.device
    if has_slopes and not (device.potentials.any() or np.ptp(device.temperatures)):
        small = LINEAR * device.temperatures[0] * bias_shares(len(device.potentials))
        device, currents = device._replace(potentials=small), equation.solve(small).currents
    return bool(missing_currents(device, probabilities).max() > np.abs(currents.value).max())
