"""One dot in its reduced basis: the generator and the observables, ready for any depth."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from types import ModuleType

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.dot import Dot
from . import compiled
from .balance import Precision, balanced_modes
from .generator import current, dot_observables, generator
from .layout import Fermions, Terms
from .scales import scales_of


def kernel_in_use() -> ModuleType:
    if compiled.library():
        return compiled
    from . import plain  # needs SciPy, which is slow to import

    return plain


def _in_unit(dot: Dot, unit: float) -> Dot:
    """With the leads' centre as the zero of energy."""
    left, right = (
        replace(
            lead,
            gamma=lead.gamma / unit,
            potential=side * dot.bias / unit,
            temperature=lead.temperature / unit,
        )
        for lead, side in zip(dot.leads, (0.5, -0.5))
    )
    level = dot.level - (dot.leads[0].potential - dot.bias / 2)
    x, y, z = (component / unit for component in dot.field)
    return Dot(dot.U / unit, level / unit, (x, y, z), (left, right))


class Problem:
    """Energies are in units of `unit`. The values that it reads are G↑, G↓ and those of `names`.

    Attributes
    ----------
    floors
        The absolute error of each that no depth can show.
    """

    def __init__(self, dot: Dot, tolerance: float, names: Iterable[str]) -> None:
        self.unit = scales_of(dot).fast
        dot = _in_unit(dot, self.unit)
        self.scales = scales = scales_of(dot)
        self.kernel, self.names = kernel_in_use(), ["G_up", "G_down", *names]

        # Zero bias and zero temperature are replaced by values whose effect is out of sight.
        smooth = max(scales.cutoff, scales.slow)
        least_bias = smooth * np.clip(tolerance / 300, 1e-8, 1e-6)
        moved = abs(dot.bias) < least_bias
        self.dot = dot = dot.at_bias(np.copysign(least_bias, dot.bias)) if moved else dot
        coldest = scales.slow * np.sqrt(tolerance) / 100
        largest = scales.fast + np.abs(dot.hamiltonian).max() + abs(dot.bias) + dot.temperature
        bandwidth = largest * max(1e7, 1e3 / tolerance)
        floor = np.clip(1e-6 * tolerance * dot.coupling / largest, 1e-15, 1e-10)
        self.modes = modes = balanced_modes(
            dot, scales, Precision(coldest, bandwidth, floor), self.kernel
        )
        self.fermions = Fermions.of(modes)
        self.generator = Terms.of(generator(dot, modes, dot.U), modes, decay=-1)

        operators = [(1 / dot.bias) * current(modes, spin) for spin in (0, 1)]
        operators += [dot_observables()[name] for name in self.names[2:]]
        self._observables = [Terms.of(operator, modes) for operator in operators]

        series = np.array([channel.series_coupling for channel in dot.channels])
        self.relative_floor = (
            1e-4 * tolerance + 10 * largest / bandwidth + moved * least_bias / smooth
        )
        self.floors = np.full(len(self.names), self.relative_floor)
        self.floors[:2] = series * (1e-14 / abs(dot.bias) + (1e-12 + 10 * floor) / largest)

    def readouts(
        self, space: object, tick: Callable[[], object]
    ) -> list[tuple[np.ndarray, Complexes]]:
        """For each observable, the slots and entries of its first row."""
        return [
            self.kernel.Matrix(space, terms, tick, True).first_row() for terms in self._observables
        ]


def read(readouts: list[tuple[np.ndarray, Complexes]], state: Complexes) -> Reals:
    """Conjugating an entry in place of its amplitude leaves the real part as it is."""
    return np.array(
        [
            (np.where(slots & 1, entries.conj(), entries) @ state[slots >> 1]).real
            for slots, entries in readouts
        ]
    )
