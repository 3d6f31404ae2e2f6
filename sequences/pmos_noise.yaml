# A PMOS is a MOSFET with negative levels and limits.
# Rehearse it with: labctl run pmos_noise.yaml --sim --out run.h5
device: {kind: mosfet, length: 0.18 um, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-2 V, 0.5 V], current: 100 uA}
  drain: {voltage: [-2 V, 0 V], current: 60 mA, power: 100 mW}
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 2 GHz}, states: 12}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep: {drain: -1 V, gate: {from: -0.6 V, to: -1.4 V, step: -0.2 V}}
    measure: [dc, s, noise]
extract: {deembed: open-short}
