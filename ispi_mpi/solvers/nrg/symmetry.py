"""The dot as the chain sees it, and the discrete symmetries that it may have.

After a Jordan–Wigner transformation of each spin, no matrix element has a fermionic sign, and
each symmetry only permutes the four states of every site.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...model.dot import Dot

# Of each spin, twice the number of electrons less the number of sites.
Charges = tuple[int, int]
# The states of one site: |0⟩, |↑⟩, |↓⟩ and |↑↓⟩.
SITE_STATES: tuple[Charges, ...] = ((-1, -1), (1, -1), (-1, 1), (1, 1))


class Symmetry(NamedTuple):
    """Exchanges the two spins, or particles and holes, or both, or nothing."""

    flips_spin: bool = False
    flips_charge: bool = False

    def __call__(self, charges: Charges) -> Charges:
        up, down = charges[::-1] if self.flips_spin else charges
        return (-up, -down) if self.flips_charge else (up, down)

    def after(self, other: "Symmetry") -> "Symmetry":
        return Symmetry(
            self.flips_spin != other.flips_spin, self.flips_charge != other.flips_charge
        )

    def character(self, other: "Symmetry") -> int:
        """The group is Z₂ × Z₂, so its elements also label its characters."""
        return (-1) ** (
            (self.flips_spin and other.flips_spin) + (self.flips_charge and other.flips_charge)
        )


SYMMETRIES = [Symmetry(spin, charge) for charge in (False, True) for spin in (False, True)]


@dataclass(frozen=True)
class Impurity:
    """All of a collinear dot that its equilibrium depends on, but for the temperature."""

    U: float
    level: float
    field: float
    half_widths: tuple[float, float]

    @classmethod
    def of(cls, dot: Dot) -> "Impurity":
        up, down = (channel.half_width for channel in dot.channels)
        return cls(dot.U, dot.level, dot.field[2], (up, down))

    @property
    def levels(self) -> tuple[float, float]:
        return self.level + self.field / 2, self.level - self.field / 2

    def energy(self, state: Charges) -> float:
        up, down = state
        return (self.U * up * down + self.field * (up - down) + 2 * self.level * (up + down)) / 4

    @property
    def largest_energy(self) -> float:
        """To add or remove an electron."""
        return (abs(self.U) + abs(self.field)) / 2 + abs(self.level)

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """Those that hold exactly. The first is the identity."""
        unpolarized = self.half_widths[0] == self.half_widths[1]
        return tuple(
            g
            for g in SYMMETRIES
            if (unpolarized or not g.flips_spin)
            and not (self.level and g.flips_charge)
            and not (self.field and g.flips_spin != g.flips_charge)
        )

    @property
    def spin_mirror(self) -> Symmetry | None:
        """A symmetry by which all about spin ↓ follows from spin ↑."""
        return next((symmetry for symmetry in self.symmetries if symmetry.flips_spin), None)

    @property
    def distinct_spins(self) -> range:
        return range(1 if self.spin_mirror else 2)
