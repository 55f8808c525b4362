"""The linear response to a small oscillation, at any number of frequencies.

For a perturbation that goes with exp(−iΩt), the state changes by (−iΩ − L)⁻¹ L₁Ψ.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.charges import difference, opposite
from ....model.fock import chopped
from ....model.matrices import one_particle
from ....model.parts.variation import Probe, Susceptibility
from ....model.spin_valve import SpinValve
from ....model.uncertain import Uncertain
from .. import tuning
from ..basis.balance import lead_shares
from ..basis.families import Needs
from ..basis.scales import scales_of
from ..dot.level import level_perturbation, of_level
from ..dot.open_dot import OpenDot
from ..dot.oscillation import Perturbation
from ..kernels.interface import Matrix
from ..kernels.readout import Readout
from ..ladder import Climb, Findings, Measurement
from ..linear.resolvent import Resolvent, refined, solved_at
from ..linear.system import Budget, System
from ..problem import Problem
from .readings import Readings, current_floors

Perturber = Callable[[OpenDot, Complexes, Reals], Perturbation]


class _Sector(NamedTuple):
    """The states of one charge that a perturbation reaches, and ⟨0|O on them.

    With `has_image`, those of the opposite charge add the conjugate response at −Ω.
    """

    charge: int
    has_image: bool
    rows: Complexes


class Response(Measurement):
    """δ⟨O⟩/δf for a `change` times f. Without an `operator`, O is the first lead's current.

    The numbers are the real parts at all frequencies, and then the imaginary parts. They are in
    the problem's unit of energy.
    """

    first_sets = tuning.SPECTRUM_FIRST_SETS

    def __init__(
        self, dot: OpenDot, tolerance: float, change: Perturbation, operator: Complexes | None,
        frequencies: Reals,
    ) -> None:  # fmt: skip
        """`operator` is on the Fock states, and the `frequencies` rise."""
        needs = Needs(
            current=operator is None, relative=False, by_lead=bool(change.potentials.any()),
            fastest=tuning.RESPONSE_RATE * frequencies[-1],
        )  # fmt: skip
        self.problem = problem = Problem(dot, tolerance, needs, per_drive=False)
        self.tolerance, self._omega = tolerance, frequencies / problem.energy_scale
        self.first_sets = max(self.first_sets, problem.sets_for_all_groups)
        self._generator, self._terms = problem.generator(), problem.perturbation(change)
        if operator is None:
            self._sectors = [_Sector(0, False, _current_rows(problem, change))]
            series = Readings.of_leads(dot, [0]).series_couplings(problem.dot)
            floors = current_floors(problem, series + self._omega, 1) / problem.largest
        else:
            self._sectors = list(_sectors(problem, change, operator))
            floors = current_floors(problem, np.abs(operator).max() + 0 * self._omega, 1)
            floors *= sum(abs(factor) for factor, _ in change.terms) / problem.largest
        self._least = tuning.ROUNDING_MARGIN * floors / tolerance
        self.floors = self.sizes(np.zeros(2 * len(floors))) * tolerance / tuning.ROUNDING_MARGIN
        self._state: Complexes | None = None
        self._kept = [np.empty((0, 0), complex)] * len(self._sectors)
        self._sizes = np.full(2 * len(floors), np.inf)

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        problem, found = self.problem, np.zeros(len(self._omega), complex)
        # The response is complex, so it needs every state. Its source then gets them too.
        is_halved = all(sector.charge for sector in self._sectors)
        neutral = System(problem, depth, budget, matrices=2, halved=is_halved)
        matrix, scalars = neutral.factorised(self._generator), float if is_halved else complex
        self._state = state = neutral.solve(
            matrix, neutral.vacuum, self._state, problem.residual * self._share(), scalars
        )
        neutral.check(matrix, neutral.vacuum - matrix.multiply(state), state)
        for place, (charge, _, rows) in enumerate(self._sectors if self._terms else ()):
            assert self._terms
            system = System(problem, depth, budget, charge, matrices=3) if charge else neutral
            source = system.matrix(self._terms, neutral if charge else None).multiply(state)
            generator = system.matrix(self._generator) if charge else matrix
            readout = Readout(system.space, rows)
            found += self._of_sector(place, system, generator, source, readout)
            if len(rows) > 1:
                found += readout.amplitudes(state)[2].real
        values = np.append(found.real, np.where(self._omega == 0, 0, found.imag))
        self._sizes = self.sizes(values)
        return values, neutral.diagnostics

    def _share(self) -> float:
        """Of the problem's residual. A small response is a difference of larger terms."""
        terms = max((np.linalg.norm(sector.rows[0]) for sector in self._sectors), default=0)
        least = self._sizes[self._sizes > 0].min(initial=np.inf)
        return float(min(1, least * self.problem.largest / (terms or 1)))

    def _of_sector(
        self, place: int, system: System, generator: Matrix, source: Complexes, readout: Readout
    ) -> Complexes:
        """Its part of the response at each frequency."""
        signs = (1, -1) if self._sectors[place].has_image else (1,)
        kept, problem = self._kept[place], self.problem

        def both_ways(omega: Reals) -> Reals:
            return np.outer(signs, omega).ravel()

        def response(amplitudes: Complexes, omega: Reals) -> Complexes:
            own = amplitudes[:, 0]
            if amplitudes.shape[1] > 1:  # a current has its share of dN/dt
                own = own - 1j * omega * amplitudes[:, 1]
            return own[: len(omega)] + (own[len(omega) :].conj() if len(signs) > 1 else 0)

        if not source.any():
            return np.zeros(len(self._omega), complex)
        if len(self._omega) <= tuning.SOLVED_DIRECTLY:
            accuracy, guesses = (
                problem.residual * self._share(),
                [*kept] or [None] * len(signs) * len(self._omega),
            )
            self._kept[place] = solutions = np.array([
                solved_at(system, generator, -1j * omega, source, guess, accuracy)
                for omega, guess in zip(both_ways(self._omega), guesses)
            ])  # fmt: skip
            return response(readout.amplitudes(solutions), self._omega)

        count = min(len(self._omega), tuning.CANDIDATES[0])
        watched = self._omega[np.linspace(0, len(self._omega) - 1, count).astype(int)]

        def is_settled(*amplitudes: Complexes) -> bool:
            before, now = (response(own, watched) for own in amplitudes)
            moved = np.abs([(now - before).real, (now - before).imag]).ravel()
            least = np.interp(watched, self._omega, self._least)
            allowed = tuning.REDUCED_TO * self.tolerance * _sizes(now, watched, least)
            return bool(np.all((moved <= allowed) | np.append(0 * watched > 0, watched == 0)))

        resolvent = Resolvent(system, generator, source)
        for vector in (*map(system.padded, kept), source):
            resolvent.add(vector)
        gain = min(tuning.LEAST_GAIN * problem.amplification, tuning.MOST_GAIN)
        candidates = np.unique(both_ways(watched))
        poles = refined(resolvent, readout, both_ways(watched), is_settled, gain, tuning.QUIET)
        solutions = poles.coefficients(candidates)
        solutions /= np.linalg.norm(solutions, axis=1, keepdims=True)
        self._kept[place] = resolvent.dominant_subspace(solutions, tuning.KEEP * self.tolerance)
        return response(poles.amplitudes(both_ways(self._omega)), self._omega)

    def sizes(self, values: Reals) -> Reals:
        real, imaginary = values.reshape(2, -1)
        return _sizes(real + 1j * imaginary, self._omega, self._least)

    def spread(self, distances: Reals) -> Reals:
        """The difference of two rungs passes through zero along the frequency; their error need
        not. The reduced model has an error of its own."""
        shares = np.divide(distances, self._sizes, out=0 * distances, where=self._sizes > 0)
        least = tuning.SPECTRUM_SPREAD * shares.max()
        if len(self._omega) > tuning.SOLVED_DIRECTLY:
            least = max(least, tuning.REDUCED_TO * self.tolerance)
        return np.maximum(distances, least * self._sizes)

    def ranges(self) -> tuple[Reals, Reals]:
        return np.full(len(self._sizes), -np.inf), np.full(len(self._sizes), np.inf)


def _sizes(response: Complexes, omega: Reals, least: Reals) -> Reals:
    """Of the real and the imaginary parts. The second vanish with the frequency, which is in Λ."""
    whole = np.maximum(np.abs(response), least)
    share = np.where(omega > 0, np.maximum(omega / (1 + omega), tuning.LEAST_PHASE), 0)
    return np.append(whole, np.maximum(np.abs(response.imag) * (omega > 0), share * whole))


def _sectors(problem: Problem, change: Perturbation, operator: Complexes) -> Iterator[_Sector]:
    """Those that the change reaches, and the operator sees."""
    charges = problem.dot.interaction.charges
    steps = difference(charges[:, None], charges)
    reached = set(steps[change.matrix(len(charges)) != 0].tolist())
    reached |= {0} if change.potentials.any() else set()
    for charge in sorted(reached & set(steps[chopped(operator) != 0].tolist())):
        if charge <= (image := int(opposite(np.uint64(charge)))):
            yield _Sector(charge, charge < image, problem.dot_rows(operator[None], charge))


def _current_rows(problem: Problem, change: Perturbation) -> Complexes:
    """The first lead's stationary current; its share of the dot's charge; and what the change of
    the Hamiltonian itself takes from that."""
    dot = problem.dot
    number = one_particle(np.diag(lead_shares(dot)[0]), dot.interaction.annihilators)
    term = change.matrix(len(number))
    on_dot = problem.dot_rows(np.array([number, 1j * (number @ term - term @ number)]))
    return np.concatenate([Readings.of_leads(dot, [0]).rows(problem), on_dot])


def _in_bands(
    dot: OpenDot, tolerance: float, climb: Climb, change: Perturbation, operator: Complexes | None,
    frequencies: Reals,
) -> tuple[Uncertain, str]:  # fmt: skip
    """The real and the imaginary parts, of shape (2, frequencies), and what did not converge.

    Frequencies far above the dot's own need faster modes, so each band has a ladder of its own.
    """
    distinct, places = np.unique(frequencies, return_inverse=True)
    ratios = np.maximum(distinct / scales_of(dot).response, 1)
    bands = np.floor(np.log(ratios) / np.log(tuning.FREQUENCY_BAND))
    found, failure = np.zeros((2, 2, len(distinct))), ""
    for is_own in bands == np.unique(bands)[:, None]:
        response = Response(
            dot, tuning.DERIVATIVE_TOLERANCE * tolerance, change, operator, distinct[is_own]
        )
        own = climb(response)
        numbers = own.numbers.over(1 if operator is None else response.problem.energy_scale)
        found[..., is_own] = np.reshape([numbers.value, numbers.error], (2, 2, -1))
        failure = failure or own.failure
    return Uncertain(*found[..., places]), failure


def responses_of(
    dot: OpenDot, tolerance: float, climb: Climb, wanted: Mapping[str, Susceptibility],
    frequencies: Reals, perturbation: Perturber = OpenDot.perturbation,
) -> Findings:  # fmt: skip
    """The real and the imaginary part of each, at each frequency."""
    found: dict[str, Uncertain] = {}
    failure = ""
    for name, (shares, term, operator) in wanted.items():
        seen = None if operator is None else dot.on_states(operator)
        change = perturbation(dot, term, shares)
        parts, own = _in_bands(dot, tolerance, climb, change, seen, frequencies)
        found |= {f"{name}_re": parts[0], f"{name}_im": parts[1]}
        failure = failure or own
    return found, failure


def measure_response(
    model: SpinValve, tolerance: float, climb: Climb, frequencies: Reals
) -> Findings:
    dot, wanted = of_level(model.dot), Probe(model, {}).responses()
    return responses_of(dot, tolerance, climb, wanted, frequencies, level_perturbation)
