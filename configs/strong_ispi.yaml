# ISPI up to U = 4 with large K, checked by modes. A current takes some ten seconds on one core.
model:
  U: [2, 4]
  epsilon0: 1
  bias: 1
  temperature: 0.2
  polarization: 0.5
method: [ispi, modes]
ispi:
  K_max: 9
