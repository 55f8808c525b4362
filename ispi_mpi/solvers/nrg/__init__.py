"""Linear response at any Kondo scale, by the numerical renormalisation group (NRG).

The leads become a Wilson chain, which is diagonalised site by site. The full density matrix gives
the dot's self-energy at the Matsubara frequencies, so no spectrum is ever broadened. A ladder in
the discretisation Λ and in the energy cut gives the error bars. docs/nrg.md has the formulas and
their sources.
"""
