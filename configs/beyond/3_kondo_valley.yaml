# The TMR across the Kondo valley. A field cancels the exchange field of parallel leads at one level.
model:
  U: 12
  epsilon0: {start: -8, stop: 8, step: 0.25}
  zeeman: [0, 0.2]
  bias: 0
  temperature: 0.003
  polarization: 0.3
method: auto
auto: {tolerance: 1.0e-2}
