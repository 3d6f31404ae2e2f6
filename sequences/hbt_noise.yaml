# Base and collector noise of a SiGe HBT, and the noise transit time, against current.
# The base is searched for each target current. Its own noise is faint, so readings are long.
device: {kind: hbt, length: 5 um, finger_width: 0.2 um, fingers: 2}
limits:
  base:      {voltage: [0 V, 1.1 V], current: 1 mA}
  collector: {voltage: [0 V, 1.8 V], current: 30 mA, power: 40 mW}
s: {power: -30 dBm, averages: 16}
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 2 GHz}, states: 16, integration: 1 s}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep:
      collector: 1.5 V
      base: {target: [1 mA, 2 mA, 4 mA, 8 mA], within: [0.6 V, 1 V]}
    measure: [dc, s, noise]
extract: {deembed: open-short, spot_frequency: 30 GHz}
