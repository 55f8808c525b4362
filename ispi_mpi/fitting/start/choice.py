"""Chooses the start: fits the sketch from the best trials, and lets the solver confirm it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...model.arrays import Reals
from ...model.drive import amplitudes_in
from ...model.parameters import colder_lead, mean_coupling
from ...model.parts.catalogue import parts_given
from .. import tuning
from ..coordinates import Coordinates
from ..diagnosis import unseen_interactions
from ..precision import Precision
from ..problem import READOUT, FitProblem, Scan
from ..residuals import Minimiser, Residuals, likeness, square
from ..resonances import Resonances
from ..results import ELECTRICAL
from ..solutions import Solutions, Unsolved
from ..surrogate import Surrogate, SurrogateMaker
from .features import features_of
from .readout import amplitude, sign_of_scale, with_readout, without_trend
from .sketch import Sketch, has_sketch
from .trials import KEYS, Trial

log = logging.getLogger(__name__)


class Start(NamedTuple):
    """`maker` has the problem with its final guesses, at which `first` was solved. The values that
    are `is_placed` come from the sketch. `account` says what was taken for `guess: auto`."""

    maker: SurrogateMaker
    first: Surrogate
    is_placed: np.ndarray
    account: str = ""


def find_start(problem: FitProblem, solutions: Solutions, check: Callable[[], None]) -> Start:
    """Raises `InputError` if the data cannot give a value that has no guess, and `Unsolved` if the
    solver fails at the start."""
    sketching = _Sketching(problem, check)
    is_auto = np.array([own.is_auto for own in problem.unknowns], bool)
    is_placed, nothing = sketching.is_movable, np.zeros(len(is_auto), bool)
    for unknown, is_known in zip(problem.unknowns, is_placed):
        if unknown.is_auto and not is_known and unknown.name not in READOUT:
            unknown.place.fail(f"{unknown.name} cannot be read off the data: give it a guess")
    if not sketching.is_useful:
        start = _solved(problem, solutions, nothing)
        return start._replace(account=_account(start.maker.problem, ""))
    found = sketching.best()
    if is_auto.any():
        sketching.refuse_open_values(found)
        start = _solved(found.problem, solutions, is_placed)
        return start._replace(account=_account(start.maker.problem, _source(found.trial)))
    starts = []
    with suppress(Unsolved):
        starts.append(_solved(found.problem, solutions, is_placed))
    if not starts or starts[0].first.is_lost:
        with suppress(*[Unsolved] * len(starts)):
            starts.append(_solved(problem, solutions, nothing))
    # The guess wins unless the sketch does clearly better.
    return min(starts, key=lambda s: square(s.first.residual) * (1.1 if s.is_placed.any() else 1))


def _solved(problem: FitProblem, solutions: Solutions, is_placed: np.ndarray) -> Start:
    """Solve at the guesses. Then the solver's signal gives each readout that has no guess, and a
    scale for arbitrary units, unless the sketch has."""

    def at_guesses(own: FitProblem) -> Start:
        maker = SurrogateMaker(own, solutions)
        first = Precision(maker).coarsely_solved(maker.coordinates.start(), not is_placed.any())
        return Start(maker, first, is_placed)

    maker, first, *_ = start = at_guesses(problem)
    is_open = ~is_placed & maker.coordinates.named(*READOUT)
    for index in np.flatnonzero(is_open).tolist():
        is_open[index] = problem.unknowns[index].is_auto or problem.set_with(index).is_arbitrary
    if not is_open.any():
        return start
    signals = [patch.signal(first.x, patch.scan) for patch in first.patches]
    values = with_readout(problem, problem.guesses, first.scans, signals, is_open)
    return at_guesses(problem.with_guesses(values))


def _account(problem: FitProblem, source: str) -> str:
    taken = [
        f"{own.label} = {own.guess * own.unit.factor:.4g} {own.unit.text}".strip()
        for own in problem.unknowns
        if own.is_auto
    ]
    return f"guess: auto took {', '.join(taken)}{source}" if taken else ""


def _source(trial: Trial) -> str:
    """The features that a trial rests on, as the end of a sentence."""
    if not trial.features:
        return ""
    data, (key, kind, *_) = trial.lead.data, trial.features
    unit, used = data.values[key].unit, sorted(trial.used)
    positions = " and ".join(f"{own.position * unit.factor:.4g}" for own in used)
    width = min(own.half_width for own in used) * unit.factor
    kind = f"Kondo {kind}" if trial.is_kondo else kind
    found = f"two {kind}s" if len(used) > 1 else f"a {kind}"
    return (
        f"; it found {found} in set {data.number}, at {data.typed_as[key]} = "
        f"{f'{positions} {unit.text}'.strip()}, with a half-width of about "
        f"{f'{width:.2g} {unit.text}'.strip()}"
    )


class _Fitted(NamedTuple):
    """The sketch after a descent from `trial`. The guesses of `problem` are its values."""

    problem: FitProblem
    trial: Trial
    residual: Reals

    @property
    def misfit(self) -> float:
        return float(np.nan_to_num(square(self.residual), nan=np.inf)) + np.finfo(float).tiny


class _Sketching:
    """Fits the sketch to the scans that it has.

    Attributes
    ----------
    is_movable
        Which free values it may change. With a part or a drive, which it lacks, those are only the
        ones without a guess.
    """

    def __init__(self, problem: FitProblem, check: Callable[[], None]) -> None:
        self._problem, self._check = problem, check
        whole = [scan for scan in problem.scans if has_sketch(scan)]
        self._features = [features_of(own, sign_of_scale(problem, own)) for own in whole]
        self._scans = [own.thinned(tuning.SKETCHED_POINTS[_axes(own) > 1]) for own in whole]
        is_whole = not any(parts_given(own.values) or amplitudes_in(own.values) for own in whole)
        self._is_readout = np.array([own.name in READOUT for own in problem.unknowns], bool)
        self.is_movable = np.zeros(len(problem.unknowns), bool)
        for scan in whole:
            for index in (scan.index_of(key) for key in (*KEYS, *READOUT) if scan.is_free(key)):
                is_open = is_whole or problem.unknowns[index].is_auto or self._is_readout[index]
                self.is_movable[index] = is_open

    @property
    def is_useful(self) -> bool:
        return bool(np.any(self.is_movable & ~self._is_readout))

    def _trial(self, random: np.random.Generator | None = None, is_placed: bool = True) -> Trial:
        features = self._features if is_placed else [None] * len(self._scans)
        return Trial(self._problem, self._scans, features, self.is_movable, random)

    def _sketches(self, problem: FitProblem) -> tuple[Coordinates, list[Sketch]]:
        coordinates = Coordinates(problem)
        return coordinates, [Sketch(own, coordinates, problem.method) for own in self._scans]

    def _trials(self) -> Iterator[Trial]:
        """The plain trial, the guesses as they are, and then the best of many random trials."""
        yield (plain := self._trial())
        if plain.features and not any(own.is_auto for own in self._problem.unknowns):
            yield self._trial(is_placed=False)
        random = np.random.default_rng(0)
        trials = [self._trial(random) for _ in range(tuning.SKETCHED_TRIALS)]
        sketches = self._sketches(self._problem.with_guesses(plain.values))[1]
        likenesses = np.zeros(len(trials))
        for sketch in sketches[:: 1 + len(sketches) // tuning.RANKING_SCANS]:
            self._check()
            scan = sketch.scan.thinned(tuning.RANKING_POINTS)
            signals = np.array([sketch.of_values(own.values, scan) for own in trials])
            likenesses += likeness(scan, signals, sign_of_scale(self._problem, scan))
        yield from (trials[i] for i in np.argsort(-likenesses, kind="stable")[: tuning.SKETCHES])

    def best(self) -> _Fitted:
        """A later trial must do clearly better than an earlier one, which is nearer the guess."""
        count, best = sum(map(len, self._scans)), None
        for trial in self._trials():
            found = self._descended(trial, is_blurred=best is not None)
            excess = max(best.misfit - count, 0) if best else 0
            # If the likeliest of the random trials ends where an earlier one did, so will the rest.
            is_confirmed = best and trial.is_random and abs(found.misfit / best.misfit - 1) < 0.01
            if not best or found.misfit < best.misfit - tuning.CLEARLY_BETTER * excess - 10:
                best = found
            if is_confirmed or self._is_explained(best):
                break
        assert best
        return best

    def _is_explained(self, found: _Fitted) -> bool:
        """Whether the sketch misses no scan by more than it may even at the true values."""
        points = (scan.points_at(found.problem.guesses) for scan in self._scans)
        is_wide = any(np.any(mean_coupling(own) > 0.3 * colder_lead(own)) for own in points)
        share = tuning.SKETCH_ERRORS[is_wide and not self._problem.method.order]
        parts = np.split(found.residual, np.cumsum([len(scan) for scan in self._scans]))
        return all(
            square(own) < share * square(without_trend(scan, scan.readings)) + 1.3 * len(scan)
            for scan, own in zip(self._scans, parts)
        )

    def _on_the_data(self, trial: Trial) -> Reals:
        """The trial's values, with the couplings and the readout that give the data's height."""
        problem, values = self._problem, trial.values
        sketches = self._sketches(problem.with_guesses(values))[1]
        absolute = [
            own
            for own in sketches
            if own.scan.data.measured in ELECTRICAL and not own.scan.is_free("scale")
        ]
        if absolute:
            scans = [own.scan for own in absolute]
            signals = [
                s.numbers(values)["scale"] * a.of_values(values, s) for s, a in zip(scans, absolute)
            ]
            values = trial.with_height(abs(amplitude(scans, signals)) or 1)
        signals = [own.of_values(values, own.scan) for own in sketches]
        return with_readout(problem, values, self._scans, signals, self.is_movable)

    def _descended(self, trial: Trial, is_blurred: bool) -> _Fitted:
        """The sketch is rough. So factors are drawn to their guesses as much as it misfits."""
        problem = self._problem.with_guesses(self._on_the_data(trial))
        coordinates, sketches = self._sketches(problem)
        residuals, x = Residuals.of(sketches, self._scans), coordinates.start()
        has_guess = [not own.is_auto for own in problem.unknowns] & ~self._is_readout
        is_drawn = has_guess & coordinates.is_logarithmic
        is_drawn[coordinates.in_valleys] = False
        centre = np.where(is_drawn, coordinates.plain(self._problem.guesses), x)
        reach = np.where(self.is_movable, np.abs(centre - x) + tuning.SKETCH_REACH, 1e-9)
        minimiser = Minimiser(
            coordinates, centre, np.where(self._is_readout, 50, reach), self._check
        )
        shares = 1.0 * ~self._is_readout
        if is_blurred:
            x = minimiser.unblurred([residuals.blurred(tuning.BLURS[1])], x, shares)
        for share in tuning.SKETCH_PENALTIES:
            weights = share * square(np.nan_to_num(residuals(x))) * shares
            x = minimiser.descended(residuals, x, weights, 3e-2)
        x = np.where(self.is_movable, np.round(x, tuning.SKETCH_DECIMALS), 0)
        values = problem.within_bounds(coordinates.values(x))
        return _Fitted(problem.with_guesses(values), trial, residuals(x))

    def refuse_open_values(self, found: _Fitted) -> None:
        """Raise `InputError` for a value without a guess, if the data allow nearly any."""
        problem, unknowns = found.problem, found.problem.unknowns
        coordinates, sketches = self._sketches(problem)
        is_auto = np.array([own.is_auto for own in unknowns]) & ~self._is_readout
        points = [own.points_at(problem.guesses) for own in self._scans]
        seen = [
            (scan, own, Resonances(own, scan.alignment, problem.method))
            for scan, own in zip(self._scans, points)
        ]
        for index, cause in unseen_interactions(coordinates, seen):
            if is_auto[index]:
                unknowns[index].place.fail(
                    f"the data cannot give U, since {cause}: give it a guess"
                )

        x, count = np.zeros(len(unknowns)), sum(map(len, self._scans))
        slopes = Residuals.of(sketches, self._scans).jacobian(x, coordinates.highest)
        slopes = slopes @ np.linalg.inv(coordinates.to_plain(x)) * np.sqrt(count / found.misfit)
        # A value with a guess counts as known, and left and right as roughly equal.
        priors = [np.diag(np.where(is_auto | self._is_readout, 1e-2, 3))]
        priors += [
            np.eye(len(x))[[left]] - np.eye(len(x))[right] for left, right in coordinates.pairs
        ]
        deviations = np.linalg.norm(np.linalg.pinv(np.concatenate([slopes, *priors])), axis=1)
        if (is_open := is_auto & (deviations > tuning.OPEN_DEVIATION)).any():
            first, *others = (own for own, is_own in zip(unknowns, is_open) if is_own)
            names = " and ".join(dict.fromkeys(own.name for own in (first, *others)))
            cure = "give one of them a guess" if " and " in names else "give it a guess"
            first.place.fail(f"the data cannot give {names}: {cure}")


def _axes(scan: Scan) -> int:
    return sum(np.ndim(scan.values[name].number) for name in scan.data.swept.values())
