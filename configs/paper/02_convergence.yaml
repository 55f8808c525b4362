# Convergence in the time step and the memory time. The first four t_K are the paper's.
model:
  U: [0.5, 1, 1.5, 2]
  epsilon0: 1
  bias: 1
  temperature: 0.2
  polarization: 0.5
  alignment: p
method: [ispi, modes]
ispi:
  t_K: [0.8, 1, 1.2, 1.5, 2, 2.5, 2.75, 3, 3.5]
  K: [4, 5, 6, 7, 8, 9, 10]
