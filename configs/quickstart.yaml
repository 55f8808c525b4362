# The TMR against bias at three interaction strengths, by two independent methods.
# Energies are in units of the coupling Gamma; the example `laboratory` has meV, K and mV.
# The level's full width is gamma_left + gamma_right, here 2.
# TMR = (I_p - I_ap)/I_p. Many papers divide by I_ap instead; theirs is TMR/(1 - TMR).
model:
  U: [0, 1, 2]                          # a list or a range is swept, in all combinations
  epsilon0: 0                           # the level; zero is the particle-hole symmetric point
  bias: {start: 0.1, stop: 3, num: 8}
  temperature: 0.2
  polarization: 0.5                     # of both leads
  # angle: 90                           # between the magnetisations, in place of 180 degrees
method: [ispi, modes]                   # each checks the other; for results alone, use auto
# measure: [spin, dIdV, noise]          # `ispi-mpi --help` lists every key
