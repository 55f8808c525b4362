# The linear TMR at the symmetric point falls with U.
model:
  U: {start: 0, stop: 4, step: 0.5}
  epsilon0: 0
  bias: 0
  temperature: 0.2
  polarization: 0.5
method: [modes, nrg]
