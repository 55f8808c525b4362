# The thermopower changes sign at each Coulomb peak, and between them.
# `thermopower` has the sign of positive carriers; a voltmeter reads `seebeck`, its opposite.
model:
  U: 8
  epsilon0: {start: -9, stop: 9, step: 0.5}
  bias: 0
  temperature: [0.3, 1]
  polarization: 0.5
method: auto
measure: [thermoelectric]
