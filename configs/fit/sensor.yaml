# Fits the conductance and the charge sensor of one dot together, at two temperatures. The data are SIMULATED.
#   ispi-mpi fit sensor.yaml -o sensor.h5 --csv sensor.csv --plot sensor.png
model:
  U: 2 meV                              # one transition cannot give it
  gamma_left: {guess: auto}             # `auto` takes the start from the data
  gamma_right: {same_as: gamma_left}    # 0 for a dot with one lead
  lever_arm: {guess: auto}
  gate_offset: {guess: auto}
  polarization: 0
  bias: 0

data:
  - file: simulated_sensor.csv
    columns: {gate: Gate, temperature: T, G: G}
  - file: simulated_sensor.csv
    columns: {gate: Gate, temperature: T, n: Sensor}  # the sensor reads the dot's charge n
    scale: {guess: auto}                # the step for one electron, of either sign
    background: {guess: auto}
    background_slope: {guess: auto}     # the gate acts on the sensor too

report: [gamma_left + gamma_right]
