# The point of 02_convergence.yaml at twice the paper's largest U, with K up to 12.
model: {U: 4, epsilon0: 1, bias: 1, temperature: 0.2, polarization: 0.5, alignment: p}
method: [ispi, modes]
ispi:
  K_max: 12
modes:
  tolerance: 1.0e-5
