"""The dot at U = 0 by residues, with hundreds of digits, and random points at its extremes."""

from itertools import product

import mpmath as mp
import numpy as np

from ispi_mpi import SpinValve

MEASURE = ["spin", "double_occupancy", "dIdV", "noise", "energy_current", "thermoelectric"]
# What stands in for zero here, and parts equal poles, is far below any digit of a double.
_DIGITS, _TINY = 420, "1e-70"


def _pauli(scalar, x, y, z):
    return mp.matrix([[scalar + z, x - 1j * y], [x + 1j * y, scalar - z]])


def _trace(matrix):
    return matrix[0, 0] + matrix[1, 1]


def _fermi_integral(pole, potential, T):
    """∫ dω f/(ω − pole), less a constant."""
    if pole.imag > 0:
        return mp.conj(_fermi_integral(mp.conj(pole), potential, T))
    argument = 0.5 + 1j * (pole - potential) / (2 * mp.pi * T)
    return mp.digamma(argument) + mp.log(T) - 0.5j * mp.pi


def _fractions(green, coupling):
    """GΓG† as pairs of a pole and its residue."""
    for (p, first), (q, second) in product(green, green):
        residue = first * coupling * second.H / (p - mp.conj(q))
        yield from ((p, residue), (mp.conj(q), -residue))


class _Exact:
    def __init__(self, valve):
        names = ["angle", "zeeman_x", "zeeman_y", "temperature_difference", *valve.arguments]
        self.m = m = {name: mp.mpf(getattr(valve, name)) for name in names if name != "alignment"}
        turn = m["angle"] / 180 if valve.alignment == "ap" else 0
        p = m["polarization_right"]
        self.left = m["gamma_left"] * _pauli(1, 0, 0, m["polarization_left"])
        self.right = m["gamma_right"] * _pauli(1, p * mp.sinpi(turn), 0, p * mp.cospi(turn))
        self.tiny, self._known = mp.mpf(_TINY), {}
        field = m["zeeman_x"], m["zeeman_y"], m["zeeman"] + self.tiny**2
        matrix = _pauli(2 * m["epsilon0"], *field) / 2 - 0.5j * (self.left + self.right)
        mean, root = _trace(matrix) / 2, mp.sqrt(_trace(matrix) ** 2 / 4 - mp.det(matrix))
        self.green = [
            (mean + r, (matrix - (mean - r) * mp.eye(2)) / (2 * r)) for r in (root, -root)
        ]
        self.transmission = [(p, self.left * r) for p, r in _fractions(self.green, self.right)]
        self.leads = [
            (share * m["bias"], m["temperature"] + side * m["temperature_difference"] + self.tiny)
            for share, side in ((m["bias_split"], 0.5), (m["bias_split"] - 1, -0.5))
        ]

    def integral(self, fractions, lead, power=0):
        """Of ω to this power, the fractions and f, over dω/2π. A constant is left out."""
        for pole, _ in fractions:
            if (pole, lead) not in self._known:
                self._known[pole, lead] = _fermi_integral(pole, *lead)
        terms = (
            r * (p**power * self._known[p, lead] + (power == 2) * p * lead[0]) for p, r in fractions
        )
        return sum(terms, mp.zeros(2)) / (2 * mp.pi)

    def flow(self, fractions, left, right, power=0):
        return self.integral(fractions, left, power) - self.integral(fractions, right, power)

    def linear(self, fractions, lead, power=0):
        step = self.tiny * lead[1]
        return _trace(self.flow(fractions, (lead[0] + step, lead[1]), lead, power)).real / step

    def noise(self):
        """At one temperature, where (f_L − f_R)² is linear in the Fermi functions."""
        T, shift = self.leads[0][1], self.tiny**2 * mp.mpc(1, 1)
        squared = []
        for (p, first), (q, second) in product(self.transmission, self.transmission):
            residue = first * second / (p - q - shift)
            squared += [(p, residue), (q + shift, -residue)]
        partition = self.transmission + [(pole, -residue) for pole, residue in squared]
        thermal = T * sum(self.linear(squared, lead) for lead in self.leads)
        if not self.m["bias"]:
            return 4 * T * self.linear(self.transmission, self.leads[0])
        return 2 * (
            thermal + mp.coth(self.m["bias"] / (2 * T)) * _trace(self.flow(partition, *self.leads))
        )

    def values(self):
        m, (left, right) = self.m, self.leads
        density = sum(
            (
                self.integral(list(_fractions(self.green, coupling)), lead)
                for coupling, lead in ((self.left, left), (self.right, right))
            ),
            mp.zeros(2),
        )
        flow, energy = (self.flow(self.transmission, left, right, power) for power in (0, 1))
        current, energy, slopes = (
            _trace(flow),
            _trace(energy),
            [self.linear(self.transmission, a) for a in self.leads],
        )
        found = {
            "I": current, "I_up": flow[0, 0], "I_down": flow[1, 1], "I_energy": energy,
            "heat_left": energy - left[0] * current, "heat_right": right[0] * current - energy,
            "dIdV": m["bias_split"] * slopes[0] + (1 - m["bias_split"]) * slopes[1],
            "n_up": density[0, 0], "n_down": density[1, 1], "double_occupancy": mp.det(density),
            "spin_x": density[0, 1], "spin_y": density[1, 0].imag,
            "spin_z": (density[0, 0] - density[1, 1]) / 2,
        }  # fmt: skip
        if m["bias"] or not m["temperature_difference"]:
            found["G"] = current / m["bias"] if m["bias"] else slopes[0]
        if not m["temperature_difference"]:
            found["noise"] = self.noise()
        if T := m["temperature"]:
            G, first, second = (self.linear(self.transmission, (0, T), n) for n in range(3))
            thermal = (second - first**2 / G) / T
            found |= {"thermopower": first / (T * G), "thermal_conductance": thermal}
            found["ZT"] = first**2 / (T * G * thermal)
        return {name: float(mp.re(value)) for name, value in found.items()}


def exact_values(valve):
    with mp.workdps(_DIGITS):
        return _Exact(valve).values()


def extreme_valve(seed):
    """Each energy is zero, or anywhere within twenty decades."""
    random = np.random.default_rng([178, seed])

    def energy(chance=0.8, lowest=-12, highest=8):
        size = 10 ** random.uniform(lowest, highest) if random.random() < chance else 0.0
        return size * random.choice([-1, 1]).item()

    T, tilted = abs(energy()), seed % 3 == 0
    symmetric = {"gamma_right": 1.0, "polarization_left": 0, "polarization_right": 0}
    leads = {
        "gamma_right": abs(energy(1, -6, 1)),
        **{f"polarization_{side}": random.uniform(-0.99, 0.99) for side in ("left", "right")},
    }
    heat = random.choice([0, 0, 2, energy(1, -20, 0), energy(1, -2, 0)]).item()
    return SpinValve(
        U=0, epsilon0=energy(), bias=energy(0.7), temperature=T, zeeman=energy(0.4),
        temperature_difference=T * heat,
        bias_split=random.choice([0.5, 0.5, 1, 0.3]).item(), alignment="ap",
        angle=random.uniform(0, 180) if tilted else 180, zeeman_x=energy(0.5) * tilted,
        zeeman_y=energy(0.3) * tilted, **(symmetric if seed % 4 == 1 else leads),
    )  # fmt: skip
