"""One dot in its reduced basis, in units in which its fastest response is one."""

import math
from copy import copy
from functools import cached_property
from typing import cast

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.dot import Dot, Lead
from ...model.matsubara import SHORT_ACCURACY, short_rule
from . import tuning
from .basis.balance import ModeBasis, Precision, balanced_modes, nearby_modes
from .basis.families import Needs
from .basis.scales import Scales, scales_of
from .kernels import compiled
from .kernels.interface import Kernel
from .kernels.layout import Fermions, Terms
from .kernels.readout import vacuum_rows
from .operators.algebra import Operator
from .operators.dot_basis import dot_basis
from .operators.generator import generator


def kernel_in_use() -> Kernel:
    """The compiled inner loops, or their twin in Python."""
    if compiled.library():
        return cast(Kernel, compiled)
    from .kernels import plain  # needs SciPy, which is slow to import

    return cast(Kernel, plain)


def smooth_scale(dot: Dot) -> float:
    """The energy over which results change with the drive."""
    scales = scales_of(dot)
    return dot.temperature if dot.temperature_difference else max(scales.cutoff, scales.discount)


def largest_scale(dot: Dot) -> float:
    """A bound on every energy that the dot exchanges with its leads."""
    level = abs(dot.level - dot.centre) + math.hypot(*dot.field) / 2
    return abs(dot.U) / 2 + dot.coupling + level + abs(dot.bias) + dot.temperature


def _clipped(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])


def least_share(tolerance: float) -> float:
    """The drive that stands in for zero, over the smooth scale."""
    return _clipped(tolerance / tuning.DRIVE_MARGIN, tuning.DRIVE_RANGE)


def _rescaled(dot: Dot, scale: float) -> Dot:
    """The dot with its energies over `scale`, and counted from the leads' centre."""
    left, right = (
        Lead(
            a.gamma / scale, a.polarization, side * dot.bias / scale,
            a.mean_temperature / scale, a.overheating / scale,
        )
        for a, side in zip(dot.leads, (0.5, -0.5))
    )  # fmt: skip
    x, y, z = (component / scale for component in dot.field)
    return Dot(dot.U / scale, (dot.level - dot.centre) / scale, (x, y, z), (left, right))


def _precision(dot: Dot, scales: Scales, needs: Needs, tolerance: float, aim: float) -> Precision:
    """A temperature, a band edge and a last mode whose effects stay far below the tolerance; for
    a coarse problem, within a few percent of its `aim`."""
    largest = largest_scale(dot)
    # Noise, and currents that heat drives, are linear in even a tiny temperature.
    linear = dot.temperature + abs(dot.bias) if needs.noise or dot.temperature_difference else 0
    coldest = scales.discount * np.sqrt(tolerance) / tuning.COLD_MARGIN
    # A finite band lets a current of order γ/W through, where blockade leaves γ²/E².
    band = _clipped(tuning.BAND_MARGIN * (largest / dot.coupling) / tolerance, tuning.BAND_RANGE)
    share = dot.coupling / largest
    floor = _clipped(tuning.HANKEL_FLOOR * tolerance * share, tuning.HANKEL_FLOOR_RANGE)
    coldest = min(coldest, tuning.COLD_LINEAR * tolerance * linear or np.inf)
    # Cotunnelling relaxes the dot at a rate of Γ share², and no neglected rate may show in that.
    coarse = min(tuning.COARSE_FLOOR * aim * share**2, tuning.COARSEST_FLOOR)
    # The error of a collinear valve's current shrinks with the bias; no other's does.
    is_relative = dot.is_collinear and not dot.temperature_difference
    if needs.coarse and is_relative and coarse > max(floor, SHORT_ACCURACY):
        rule = short_rule(max(dot.temperature, coldest), largest, coarse)
        return Precision(coldest, largest * band, coarse, rule)
    return Precision(coldest, largest * band, floor)


class Problem:
    """What every measurement starts from: the dot, its balanced modes, and their costs.

    Attributes
    ----------
    energy_scale
        Λ, by which all energies here are divided.
    dot
        From the leads' centre. If it `is_moved`, its drive was raised to the least one.
    aim
        The tolerance, or the smaller error that a cold dot's ladder must reach.
    residual
        What a stationary state's solve may leave, if its results are of the size of their terms.
    relative_floor
        The relative error that no depth can show.
    sets_within
        For each depth, the number of sets of modes.
    """

    def __init__(
        self,
        given: Dot,
        tolerance: float,
        needs: Needs | None = None,
        per_drive: bool = True,
        like: "Problem | None" = None,
    ) -> None:
        """With `per_drive`, currents are wanted over the drive, so it may not vanish. `like` is a
        neighbour whose truncation is copied, so that their difference is smooth."""
        self.energy_scale, needs = scales_of(given).response, needs or Needs()
        self.kernel, self.tolerance, self._needs = kernel_in_use(), tolerance, needs
        # Zero drive and zero temperature are replaced by values whose effect is out of sight.
        least = smooth_scale(given) * least_share(tolerance)
        self.is_moved = moved = per_drive and given.imbalance < least
        self.dot = dot = _rescaled(given.at_imbalance(least) if moved else given, self.energy_scale)
        scales, self.largest = scales_of(given).over(self.energy_scale), largest_scale(dot)
        if needs.noise:
            highest = tuning.NOISE_DISCOUNT * (abs(dot.bias) + np.pi * dot.temperature)
            cost = scales.base_cost + tuning.NOISE_BASE_COST
            scales = scales._replace(base_cost=cost, discount=min(scales.discount, highest))
        self.scales: Scales = like.scales if like else scales
        self.is_coarse = needs.coarse
        self.aim = min(tolerance, float(scales.trusted_error(dot.coupling, tuning.PLATEAU_ERROR)))
        self.precision: Precision = (
            like.precision if like else _precision(dot, scales, needs, tolerance, self.aim)
        )
        self.residual = (
            tuning.COARSE_SOLVED * self.aim if needs.coarse else tuning.SOLVED_TO * tolerance
        )
        band = tuning.BAND_ERROR * (self.largest / dot.coupling) * self.largest
        self.relative_floor = tuning.SHARED_ERROR * tolerance + band / self.precision.bandwidth
        if moved:
            self.relative_floor += least_share(tolerance)
        if needs.coarse:
            self.relative_floor += tuning.COARSE_ERROR * self.aim
        copied = like.modes if like else None
        self.modes: ModeBasis = balanced_modes(
            dot, self.scales, needs, self.precision, self.kernel.cholesky, copied
        )
        self.dot_basis, self.fermions = dot_basis(dot, self.scales), Fermions.of(self.modes)
        self.sets_within = self.kernel.sets_within(self.fermions)

    def nearby(self, given: Dot) -> "Problem":
        """The problem of a dot so close to this one that their matrices hardly differ."""
        other = copy(self)
        other.dot = _rescaled(given, self.energy_scale)
        other.modes = nearby_modes(
            other.dot, self.scales, self._needs, self.precision, self.kernel.cholesky, self.modes
        )
        return other

    def generator(self, U: float | None = None, level_shift: float = 0) -> Terms:
        """L, with the modes' own decay; or that of another interaction and level in this basis."""
        operator = generator(self.dot, self.modes, self.dot.U if U is None else U, level_shift)
        return Terms.of(operator, self.modes, self.dot_basis, decay=-1)

    def terms(self, operators: list[Operator]) -> list[Terms]:
        """The operators in numbers, for a `Matrix`."""
        return [Terms.of(operator, self.modes, self.dot_basis) for operator in operators]

    def rows(self, observables: list[Operator]) -> Complexes:
        """The observables in numbers, for a `Readout`."""
        return vacuum_rows(observables, self.modes, self.dot_basis)

    @property
    def sets_for_both_spins(self) -> int:
        """The number of sets at the first depth that has a mode of each spin."""
        cost = max(costs[0][0] for _, costs in self.modes.sector_costs)
        return int(self.sets_within[round(tuning.COST_STEPS * cost)])

    @cached_property
    def series_couplings(self) -> Reals:
        """g of each spin, which is the size of the terms that a current is the rest of."""
        left, right = (lead.gamma for lead in self.dot.leads)
        if self.dot.is_collinear:
            return np.array([channel.series_coupling for channel in self.dot.channels])
        return np.full(2, left * right / (left + right))

    @property
    def current_floors(self) -> Reals:
        """The absolute error of the three currents, from rounding and from the modes left out."""
        net_share = self.dot.imbalance / self.largest if self.dot.is_collinear else 1
        spins = self.series_couplings * (tuning.ROUNDING + self.precision.current_error * net_share)
        return np.append(spins.sum(), spins)
