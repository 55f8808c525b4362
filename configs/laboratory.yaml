# A dot between nickel-like leads, in the units of a laboratory.
model:
  U: 2 meV
  E0: -0.3 meV                                   # the level of the first electron
  bias: {start: -3 mV, stop: 3 mV, num: 61}
  temperature: 500 mK
  gamma_left: 80 µeV
  gamma_right: 120 µeV
  polarization: 0.3
  zeeman: 1.5 T
  g_factor: 2
method: auto
measure: [dIdV]
