# fT, fmax and the hybrid-pi circuit of a SiGe HBT against current, through the peak of fT.
# The collector is kept 0.5 V above the base.
device: {kind: hbt, length: 5 um, finger_width: 0.2 um, fingers: 2}
limits:
  base:      {voltage: [0 V, 1.1 V], current: 1 mA}
  collector: {voltage: [0 V, 1.8 V], current: 30 mA, power: 40 mW}
s: {frequencies: {from: 0.5 GHz, to: 40 GHz, step: 0.5 GHz}, power: -30 dBm, averages: 16}
steps:
  - dummies: [open, short]
  - sweep:
      base: {from: 0.78 V, to: 0.94 V, step: 0.02 V}
      collector: {follow: base, offset: 0.5 V}
    measure: [dc, s]
extract: {spot_frequency: 30 GHz}
