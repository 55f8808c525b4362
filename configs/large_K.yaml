# One work unit at K = 12, shared by all ranks. A single unit has no error bar: read it with export.
model: {U: 1, epsilon0: 1, bias: 1, temperature: 0.2, polarization: 0.5, alignment: p}
ispi:
  t_K: 2.5
  K: 12
