"""Fermi's golden rule for a collinear level far from every resonance, and random weak leads.

It knows nothing of the solvers: the rates of cotunnelling are integrals over the leads' energies.
"""

import itertools
import math
from functools import partial

import numpy as np
from helpers.support import log_uniform
from scipy.special import expit

from ispi_mpi import ModesSettings, SpinValve, solve

# The Fermi functions end so many T beyond the window, and the grid has so many points in one T.
TAILS, DENSITY = 40, 3
# The golden rule is a truth from this distance to a resonance on, and at least so many T. Its
# relative error is taken as NEXT_ORDER over that distance.
FAR, FAR_IN_T, NEXT_ORDER = 2000, 40, 20


def _grid(edges, T):
    """Gauss points from TAILS T below the first edge to as far above the last, dense at each."""
    steps = T * np.sinh(np.arange(0, 20, 0.25)) / DENSITY
    cuts = np.unique(np.add.outer(edges, [*-steps, *steps]))
    cuts = np.unique(cuts.clip(min(edges) - TAILS * T, max(edges) + TAILS * T))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def cotunnelling(valve):
    """I/V and the occupation of spin ↑, for a dot that holds one electron.

    The spin's splitting includes the exchange field, which is of first order in Γ and may be as
    large as T. What is left out is of the relative order Γ/E, times a logarithm.
    """
    dot, T, U = valve.dot, valve.temperature, valve.U
    bias = valve.bias or 1e-4 * T
    potentials = dot.centre + np.array([bias, -bias]) / 2
    couplings = np.array([lead.coupling.diagonal().real for lead in dot.leads])
    bare = dot.hamiltonian.diagonal().real - U / 2
    distances = np.abs([bare - potentials[:, None], bare[::-1] + U - potentials[:, None]])
    shifts = couplings * np.log(distances[0]) + couplings[:, ::-1] * np.log(distances[1])
    levels = bare + shifts.sum(axis=0) / (2 * np.pi)

    flips, currents = np.zeros(2), np.zeros(2)
    for spin, source, drain in itertools.product((0, 1), repeat=3):
        other = 1 - spin
        for is_flip in (False, True):
            gain = (levels[spin] - levels[other]) * is_flip
            omega, weights = _grid([potentials[source], potentials[drain] - gain], T)
            weights *= expit((potentials[source] - omega) / T)
            weights *= expit((omega + gain - potentials[drain]) / T) / (2 * np.pi)
            adding = 1 / (omega - bare[other] - U)
            if is_flip:
                squared = (1 / (omega - bare[other]) - adding) ** 2
                rate = couplings[source, other] * couplings[drain, spin] * weights @ squared
                flips[spin] += rate
            else:
                by_spin = couplings[source] * couplings[drain]
                rate = weights @ (
                    by_spin[spin] / (omega - bare[spin]) ** 2 + by_spin[other] * adding**2
                )
            currents[spin] += (drain - source) * rate
    populations = flips[::-1] / flips.sum()
    return currents @ populations / bias, populations[0]


def distance_to_resonance(valve):
    """How far the two energies to add an electron lie outside the window; negative if one is
    inside, or if the dot does not hold one electron."""
    dot = valve.dot
    reach = abs(dot.level - dot.centre) + abs(valve.bias) / 2 + 1.5 * abs(valve.zeeman)
    return valve.U / 2 - reach


def weak_leads(seed):
    """U/Γ from 10 to 1e6, T ≥ Γ, and any level and bias. A quarter have a level near a potential,
    half a field, and a fifth a tilted lead."""
    random = np.random.default_rng(seed)
    spread = partial(log_uniform, random.uniform)

    def sign():
        return float(random.choice([-1, 1]))

    U = spread(10, 1e6)
    T = spread(1, 10 if random.random() < 0.6 else U / 5)
    biases = spread(0.1 * T, U), random.uniform(0, 2 * U), 0
    bias = sign() * float(random.choice(biases, p=[0.6, 0.25, 0.15]))
    level = random.uniform(-1.3 * U, 0.3 * U)
    if random.random() < 0.25:
        level = -U * int(random.integers(2)) + sign() * bias / 2 + sign() * spread(1, U / 3)
    left = spread(0.02, 1) if random.random() < 0.3 else random.uniform(0.5, 1.5)
    zeeman = spread(0.3 * T, max(U / 30, T)) if random.random() < 0.5 else 0
    angle = random.uniform(20, 160) if random.random() < 0.2 else 180 * int(random.integers(2))
    return SpinValve(
        U, level + U / 2, bias, T, *random.uniform(0, 0.9, 2).tolist(), left, 2 - left, zeeman,
        alignment="ap", angle=angle,
    )  # fmt: skip


def golden_miss(valve, result):
    """How far G and n↑ are from the golden rule, over both errors; NaN where it does not hold."""
    distance = distance_to_resonance(valve)
    if not valve.dot.is_collinear or distance < max(FAR, FAR_IN_T * valve.temperature):
        return math.nan
    (conductance, n_up), share = cotunnelling(valve), NEXT_ORDER / distance
    return max(
        abs(result["G"] - conductance) / (result.error("G") + share * conductance),
        abs(result["n_up"] - n_up) / (result.error("n_up") + share),
    )


def misses(seed):
    """Whether this one of the `weak_leads` converges to 1e-3. Then its distance from the best
    result on the way to 1e-5 and from the golden rule, each over both errors."""
    valve = weak_leads(seed)
    result = solve(valve, ModesSettings(1e-3, time_limit=20))
    tight = solve(valve, ModesSettings(1e-5, time_limit=2))
    names = "G", "n_up", "n_down"
    own = max(abs(result[n] - tight[n]) / (result.error(n) + tight.error(n)) for n in names)
    return result.converged, own, golden_miss(valve, result)
