# Fits a Kondo resonance with a Fano line shape under an STM tip. The data are SIMULATED.
#   ispi-mpi fit stm.yaml -o stm.h5 --csv stm.csv --plot stm.png
model:
  U: {guess: 1.5 eV}                    # the data fix only the Kondo scale, so any large U will do
  epsilon0: 0
  gamma_left: 0.1 meV                   # the tip; `scale` makes up for its true size
  gamma_right: {guess: auto}            # the substrate
  bias_split: 1                         # the whole bias drops at the tip
  polarization: 0
  temperature: 4.2 K

instrument:
  fano_phase: {guess: auto}             # 0° is a peak, and 180° a dip
  scale: {guess: auto}
  background: {guess: auto}
  bias_offset: {guess: auto}
  modulation: 0.5 mV                    # the lock-in's peak amplitude

data:
  - file: simulated_stm.csv
    columns: {bias: Bias, dIdV: 2}

report: [T_K, kondo_width]
