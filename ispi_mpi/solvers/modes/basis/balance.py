"""The reduced modes of both spins in one list."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ....model.arrays import Complexes, Reals
from ....model.bath import Bath, band_rule, bath_of
from ....model.dot import Dot
from .. import tuning
from .families import Cholesky, Couplings, Family, Gramians, Needs
from .scales import Scales

# Two spins that are conserved apart count their charges in different digits.
_SECOND_CHARGE = 64


@dataclass(frozen=True)
class Precision:
    """What is neglected before any truncation."""

    coldest: float  # a colder lead counts as this warm
    bandwidth: float
    floor: float  # the last Hankel singular value that is kept, over the first
    short_rule: tuple[Reals, Reals] | None = None  # for both leads, in place of the whole band

    @property
    def current_error(self) -> float:
        """The error of the Matsubara rule and the modes left out, over the terms of a current."""
        quadrature, per_floor = tuning.FLOOR_ERROR
        return quadrature + per_floor * self.floor


@dataclass(frozen=True)
class ModeBasis:
    """The balanced modes, the cheapest first.

    Attributes
    ----------
    costs, is_probe, charges
        Of each mode, of shape (modes,). The charge is that of its a; its b has the opposite.
    spin_charges
        Those of A↑ and A↓. They differ where each spin's charge is conserved.
    rates
        Z, of shape (modes, modes).
    vectors
        Those of `Couplings` in this basis, each of shape (modes, 2): a column for each spin.
    sums
        Matrices of shape (2, 2) from all the exact modes, such as "c K" for cK.
    imbalance
        Γ_d, of shape (2, 2).
    sector_costs
        For each group of coupled spins: whether its current has probes, and each family's costs.
    families
        For each such group, what it was made from.
    """

    costs: Reals
    is_probe: np.ndarray
    charges: np.ndarray
    spin_charges: tuple[int, int]
    rates: Complexes
    vectors: dict[str, Complexes]
    sums: dict[str, Complexes]
    imbalance: Complexes
    sector_costs: list[tuple[bool, list[Reals]]]
    families: list[list[Family]]

    @cached_property
    def on_fermions(self) -> dict[str, Complexes]:
        """Each vector's coefficients in a(v) and b(v), of shape (species, spins, 2 × modes)."""
        stacked = np.array(list(self.vectors.values())).swapaxes(1, 2)
        spread = np.zeros((len(stacked), 2, 2, 2 * len(self.rates)), complex)
        spread[:, 0, :, ::2], spread[:, 1, :, 1::2] = stacked, stacked.conj()
        return dict(zip(self.vectors, spread))


def balanced_modes(
    dot: Dot,
    scales: Scales,
    needs: Needs,
    precision: Precision,
    cholesky: Cholesky,
    like: ModeBasis | None = None,
) -> ModeBasis:
    """Balances each group of spins that the dot mixes, and sorts all their modes by cost.

    Parameters
    ----------
    dot, scales
        In units of Λ.
    like
        A basis whose costs are taken over. The two then keep the same states at each depth, so
        that a truncated result is a smooth function of the dot's parameters.
    """
    baths = _baths(dot, precision)
    net_share = min(max(dot.imbalance / scales.response, tuning.LEAST_NET_SHARE), 1)
    wanted = [replace(needs, probed=p) for p, _ in like.sector_costs] if like else [needs] * 2
    found = [
        Gramians(bath, scales, own, cholesky).families(net_share, precision.floor)
        for bath, own in zip(baths, wanted)
    ]
    sector_costs = like.sector_costs if like else _costs(found, scales)
    return _merged(dot, baths, needs, found, sector_costs)


def nearby_modes(
    dot: Dot, scales: Scales, needs: Needs, precision: Precision, cholesky: Cholesky, of: ModeBasis
) -> ModeBasis:
    """The modes of a dot so close to that `of` a basis that each changes little."""
    baths = _baths(dot, precision)
    found = [
        Gramians(bath, scales, needs, cholesky).near(own) for bath, own in zip(baths, of.families)
    ]
    return _merged(dot, baths, needs, found, of.sector_costs)


def _baths(dot: Dot, precision: Precision) -> list[Bath]:
    rules = [
        precision.short_rule
        or band_rule(max(lead.temperature, precision.coldest), precision.bandwidth)
        for lead in dot.leads
    ]
    return [bath_of(dot, spins, rules) for spins in dot.sectors]


def _merged(
    dot: Dot, baths: list[Bath], needs: Needs, found: list[list[Family]],
    sector_costs: list[tuple[bool, list[Reals]]],
) -> ModeBasis:  # fmt: skip
    """The families of all baths in one list, sorted by cost."""
    spin_charges = (1, _SECOND_CHARGE if dot.is_collinear else 1)
    exact = [Couplings.of(bath, needs) for bath in baths]
    blocks = [slice(bath.spins[0], bath.spins[-1] + 1) for bath in baths]
    members = [
        (spins, family, cost)
        for spins, own, (_, costs) in zip(blocks, found, sector_costs)
        for family, cost in zip(own, costs)
    ]
    costs = np.concatenate([cost for *_, cost in members])
    count, start = len(costs), 0
    rates, charges = np.eye(count, dtype=complex), np.zeros(count, int)
    is_probe = np.zeros(count, bool)
    vectors = {name: np.zeros((count, 2), complex) for own in exact[0] for name in own}
    for spins, family, cost in members:
        rows = slice(start, start := start + len(cost))
        is_probe[rows], charges[rows] = family.is_probe, spin_charges[spins.start]
        size = min(len(cost), len(family.hankel_values))  # `like` may have had one more, or fewer
        rates[rows, rows][:size, :size] = family.rates[:size, :size]
        for name, vector in family.vectors.items():
            vectors[name][rows, spins][:size] = vector[:size]

    sums = {}
    for output, source in product("cd", exact[0].shifts):
        sums[f"{output} {source}"] = matrix = np.zeros((2, 2), complex)
        for spins, own in zip(blocks, exact):
            matrix[spins, spins] = own.outputs[output].T @ own.shifts[source]
    imbalance = np.zeros((2, 2), complex) if dot.is_collinear else baths[0].imbalance
    order = np.argsort(costs, kind="stable")
    return ModeBasis(
        costs[order], is_probe[order], charges[order], spin_charges, rates[order][:, order],
        {name: vector[order] for name, vector in vectors.items()}, sums, imbalance, sector_costs,
        found,
    )  # fmt: skip


def _costs(found: list[list[Family]], scales: Scales) -> list[tuple[bool, list[Reals]]]:
    """`ModeBasis.sector_costs`: the base cost plus ½ ln(s₁/s), with one s₁ for both spins."""

    def costs(family: Family) -> Reals:
        kin = (f for own in found for f in own if f.is_probe == family.is_probe)
        first = max(other.hankel_values[0] for other in kin)
        base = tuning.PROBE_BASE_COST if family.is_probe else scales.base_cost
        return base + 0.5 * np.log(first / family.hankel_values)

    return [("d" not in own[0].vectors, list(map(costs, own))) for own in found]
