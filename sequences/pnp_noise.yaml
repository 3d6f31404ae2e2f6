# A PNP is an HBT with negative levels and limits.
# Rehearse it with: labctl run pnp_noise.yaml --sim --out run.h5
device: {kind: hbt, length: 5 um, finger_width: 0.2 um, fingers: 2}
limits:
  base:      {voltage: [-1.1 V, 0 V], current: 1 mA}
  collector: {voltage: [-1.8 V, 0 V], current: 30 mA, power: 40 mW}
s: {power: -30 dBm, averages: 16}
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 2 GHz}, states: 12}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep: {collector: -1.5 V, base: {from: -0.81 V, to: -0.87 V, step: -0.02 V}}
    measure: [dc, s, noise]
extract: {deembed: open-short, spot_frequency: 30 GHz}
