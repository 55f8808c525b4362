"""Prints the rows of tests/data/other_programs.csv: other_programs.py qmeq|qutip.

QuTiP comes with the extra `bench`. QmeQ 1.1 needs SciPy below 1.11 and NumPy below 1.24, and runs
from its unpacked sources.
"""

import csv
import sys
from contextlib import redirect_stdout
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from helpers.devices import built

DOT = {"U": 6, "zeeman": 0.7, "polarization_left": 0.5, "polarization_right": 0.3, "angle": 180}
PARTS = {
    "superconductor": {"pairing": 1.2},
    "local_spin": {"local_spin": 1, "spin_coupling": 1.5, "anisotropy": -0.8},
    "vibration": {"vibration": 3, "vibration_coupling": 1.5},
    "second_level": {"level_spacing": 1.5, "U_2": 5, "U_12": 3, "hund": 0.6},
}
ON_RESONANCE, IN_BLOCKADE = {"E0": 0.5, "bias": 3}, {"E0": 7, "bias": 4}
COLUMNS = ["program", "part", *DOT, *ON_RESONANCE, "temperature", "gamma_left", "gamma_right"]
COLUMNS += [key for keys in PARTS.values() for key in keys]
COLUMNS += ["gamma_left_2", "gamma_right_2", "vibration_damping", "I"]


def _keys(part, point, temperature, gamma):
    keys = DOT | PARTS[part] | point | {"temperature": temperature}
    keys |= {"gamma_left": gamma, "gamma_right": gamma / 2}
    if part == "second_level":
        keys |= {"gamma_left_2": gamma / 2, "gamma_right_2": gamma}
    return keys


def qmeq_current(device, kind):
    """Out of the first lead. QmeQ has a lead of its own for each channel."""
    import qmeq

    d = np.real(device.annihilators)
    numbers = np.einsum("iab,iab->b", d, d).round().astype(int)
    # So large an energy for each electron sorts the eigenstates by their charge.
    energies, states = np.linalg.eigh(device.hamiltonian.real + 1e3 * np.diag(numbers))
    numbers = np.sort(numbers)
    channels = [
        (lead, np.sqrt(gamma / (2 * np.pi)) * states.T @ (own + own.T) @ states)
        for lead in device.leads
        for gamma, own in zip(lead.coupling.diagonal().real, d)
    ]
    system = qmeq.BuilderManyBody(
        energies - 1e3 * numbers, numbers, np.array([own for _, own in channels], complex),
        mulst=[lead.potential for lead, _ in channels],
        tlst=[lead.temperature for lead, _ in channels], dband=1e5, kerntype=kind, itype=1,
    )  # fmt: skip
    with redirect_stdout(sys.stderr):  # it warns about its energy current, which is not used
        system.solve(qdq=False, rotateq=False)
    return float(np.real(system.current[: len(d)].sum()))


def qmeq_rows():
    """QmeQ has no pairing."""
    for part in list(PARTS)[1:]:
        for kind, point in (("Pauli", ON_RESONANCE), ("RTD", ON_RESONANCE), ("RTD", IN_BLOCKADE)):
            keys = _keys(part, point, 0.4, 0.004)
            current = qmeq_current(built(**keys, cut=8)[0], f"py{kind}")
            yield keys | {"program": f"QmeQ {kind}", "part": part, "I": current}


def qutip_rows():
    from heom import heom_current

    for part in PARTS:
        keys = _keys(part, ON_RESONANCE, 1.5, 0.3)
        keys |= {"vibration_damping": 0.3} if part == "vibration" else {}
        current = heom_current(built(**keys, cut=6)[0], width=200, pade_terms=6, depth=2)
        yield keys | {"program": "QuTiP", "part": part, "I": current}


if __name__ == "__main__":
    writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in {"qmeq": qmeq_rows, "qutip": qutip_rows}[sys.argv[1]]():
        writer.writerow(row | {"I": f"{row['I']:.9g}"})
        sys.stdout.flush()
