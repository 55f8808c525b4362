# A dot between nickel-like leads, in the units of a laboratory.
# TMR = (G_p - G_ap)/G_p. Many papers divide by G_ap instead; theirs is TMR/(1 - TMR).
model:
  U: 2 meV                                       # the charging energy: the diamond's half-height
  E0: -0.3 meV                                   # the level of the first electron; or in its place:
  # gate: -408 mV
  # lever_arm: 0.075
  # gate_offset: -412 mV                         # the gate voltage of the first Coulomb peak
  bias: {start: -3 mV, stop: 3 mV, num: 61}
  temperature: 500 mK
  gamma_left: 80 µeV                             # the level's full width is the sum of the two
  gamma_right: 120 µeV
  polarization: 0.3
  zeeman: 1.5 T
  g_factor: 2
  # exchange_left: 0.1 meV                       # a lead's own field, which turns with it
method: auto
measure: [dIdV]                                  # thermoelectric adds seebeck, with the sign of
                                                 # electrons, and its opposite, thermopower
