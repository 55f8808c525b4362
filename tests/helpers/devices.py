"""Devices from named parts, as the tables `devices.csv` and `qmeq_levels.csv` describe them.

H = E0 n + U n↑n↓ + zeeman S_z, with the total spin S, and then any of:

- pairing (d↑†d↓† + h.c.);
- a local spin: J S·s + D S_z² + E (S_x² − S_y²);
- a vibration: Ω b†b + λ (b + b†) n, damped about its rest position;
- a second level: (E0 + level_spacing) n₂ + U_2 n₂↑n₂↓ + U_12 n n₂ + hopping − hund s·s₂.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ispi_mpi import Device, Reservoir, fermions

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
DEFAULTS = {"gamma_left": 1, "gamma_right": 1, "bias_split": 0.5, "cut": 12}


def bilinear(matrix, annihilators):
    return sum(
        matrix[i][j] * a.conj().T @ b
        for i, a in enumerate(annihilators)
        for j, b in enumerate(annihilators)
    )


def spin_matrices(spin):
    m = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return [(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)]


def _lead(p, side, levels):
    angle = np.radians(p["angle"]) if side == "right" else 0
    axis = np.round([np.sin(angle), 0, np.cos(angle)], 15)
    first, second = p[f"gamma_{side}"], p[f"gamma_{side}_2"]
    shared = p[f"overlap_{side}"] * np.sqrt(first * second)
    orbital = np.array([[first, shared], [shared, second]])[:levels, :levels]
    spin = np.eye(2) + p[f"polarization_{side}"] * np.tensordot(axis, PAULI, 1)
    potential = p["bias"] * (p["bias_split"] - (side == "right"))
    return Reservoir(np.kron(orbital, spin), potential, p["temperature"])


def built(**keys):
    """The device, and the operators of its results. A key that is NaN is absent."""
    given = {k: v for k, v in keys.items() if not isinstance(v, str) and not np.isnan(v)}
    p, levels = defaultdict(float, DEFAULTS | given), 1 + ("level_spacing" in given)
    extra = int(p["cut"] if p["vibration"] else 2 * p["local_spin"] + 1)
    d = fermions(2 * levels, extra)
    up, down, *second = (own.T @ own for own in d)
    n, spin = up + down, [bilinear(sigma / 2, d[:2]) for sigma in PAULI]
    H = p["E0"] * n + p["U"] * up @ down + p["zeeman"] * spin[2]
    H = H + p["pairing"] * (d[0].T @ d[1].T + d[1] @ d[0])
    operators, jumps, one = {"n_up": up, "n_down": down}, [], np.eye(4**levels)
    if second:
        other = [bilinear(sigma / 2, d[2:]) for sigma in PAULI]
        operators["n_2"] = n_2 = sum(second)
        H += (p["E0"] + p["level_spacing"]) * n_2 + p["U_2"] * second[0] @ second[1]
        H += p["U_12"] * n @ n_2 + p["hopping"] * bilinear(np.kron(PAULI[0], np.eye(2)), d)
        H += p["zeeman"] * other[2] - p["hund"] * sum(a @ b for a, b in zip(spin, other))
    if p["local_spin"]:
        x, y, z = local = [np.kron(one, own) for own in spin_matrices(p["local_spin"])]
        H += p["spin_coupling"] * sum(a @ b for a, b in zip(spin, local)) + p["zeeman"] * z
        H += p["anisotropy"] * z @ z + p["anisotropy_transverse"] * (x @ x - y @ y)
        operators["local_spin_z"] = z
    if p["vibration"]:
        # The states that are kept are those about the rest position at one electron.
        stretch = p["vibration_coupling"] / p["vibration"]
        b = np.kron(one, np.diag(np.sqrt(np.arange(1, extra)), 1) - stretch * np.eye(extra))
        c, quanta = b + stretch * n, 1 / np.expm1(p["vibration"] / max(p["temperature"], 0.02))
        H += p["vibration"] * b.T @ b + p["vibration_coupling"] * (b + b.T) @ n
        rates = p["vibration_damping"] * np.array([quanta + 1, quanta])
        jumps = [np.sqrt(rate) * own for rate, own in zip(rates, (c, c.T)) if rate]
        operators["vibration_quanta"] = c.T @ c
    return Device(H, d, [_lead(p, side, levels) for side in ("left", "right")], jumps), operators


def table_rows(name="devices"):
    """Those of a reference, for the benchmarks, which lack what `support` imports."""
    table = np.genfromtxt(Path(__file__).parents[1] / f"data/{name}.csv", delimiter=",", names=True)
    return [dict(zip(table.dtype.names, row)) for row in table.tolist()]
