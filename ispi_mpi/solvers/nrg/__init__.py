"""A dot in or near equilibrium at any Kondo scale, by the numerical renormalisation group (NRG).

The leads become a Wilson chain, which is diagonalised site by site. The full density matrix gives
the dot's self-energy in the upper half plane. The conductance reads it at the Matsubara
frequencies, and spectra extrapolate it to the real axis, so nothing is ever broadened. Ladders in
the discretisation Λ and in the energy cut give the error bars. docs/nrg.md has the formulas.
"""
