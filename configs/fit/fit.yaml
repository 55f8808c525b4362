# Fits two Coulomb peaks of a spin valve: both alignments at two temperatures. The data are SIMULATED.
#   ispi-mpi fit fit.yaml -o fit.h5 --csv fit.csv --plot fit.png
model:                                  # as in a run; a mapping with `guess` frees a value
  U: {guess: 2.5 meV, min: 1 meV, max: 5 meV}
  gamma_left: {guess: 0.15 meV}
  gamma_right: {same_as: gamma_left}    # linear response cannot tell left from right
  polarization: {guess: 0.25}
  lever_arm: {guess: 0.1}
  gate_offset: {guess: -410 mV}         # near the first peak; `each: true` gives one for each set
  bias: 0

# instrument:                           # each may be freed too
#   scale: 1
#   background: {guess: 0}
#   series_resistance: 1.2 kΩ

data:
  - file: simulated_valve.csv           # relative to this config
    columns: {gate: Gate, temperature: T, alignment: Leads, G: 4}  # by heading, or by number
    # units: {G: e²/h, gate: 10 µV}     # where the heading has none; a factor for a divider
    # range: {gate: [-425 mV, -375 mV]}
    # temperature: 800 mK               # any key of model or instrument, for this set alone
