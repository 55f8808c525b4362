# The linear conductance at the symmetric point, which depends on T/T_K alone.
model:
  U: [4, 8, 12]
  epsilon0: 0
  bias: 0
  temperature: {start: 0.005, stop: 1, num: 12, spacing: log}
  polarization: 0
  alignment: p
method: modes
modes: {tolerance: 1.0e-2}
