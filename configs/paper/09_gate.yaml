# The TMR against the level with interaction.
model:
  U: [0, 1, 2]
  epsilon0: {start: -3, stop: 3, num: 41}
  bias: [0.1, 1.5]
  temperature: 0.1
  polarization: 0.5
method: [ispi, modes]
ispi:
  K_max: 8
