# Partly beyond the reach of ISPI: unequal leads and a Zeeman field at U up to 6.
model:
  U: [2, 4, 6]
  E0: -1                  # epsilon0 = E0 + U/2 follows U
  bias: {start: 0, stop: 8, num: 9}
  temperature: 0.3
  polarization_left: 0.6
  polarization_right: 0.3
  gamma_right: 0.7
  zeeman: 0.5
method: auto
auto:
  tolerance: 1.0e-4
