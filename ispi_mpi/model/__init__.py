"""Parameters, observables, the leads, and the free propagators (ħ = e = k_B = 1)."""
