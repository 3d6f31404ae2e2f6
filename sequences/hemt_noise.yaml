# A depletion HEMT: Pospieszalski's temperatures against gate voltage.
# The gate goes to its level before the drain rises, and stays there until the drain is down.
# Rehearse it with: labctl run hemt_noise.yaml --sim --out run.h5
device: {kind: hemt, length: 0.15 um, finger_width: 25 um, fingers: 4}
limits:
  gate:  {voltage: [-1.5 V, 0.3 V], current: 100 uA}
  drain: {voltage: [0 V, 3 V], current: 60 mA, power: 70 mW}
s: {averages: 4}
noise: {frequencies: {from: 4 GHz, to: 18 GHz, step: 2 GHz}, states: 16}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep: {drain: 0 V, gate: [-0.3 V, 0 V, 0.2 V]}  # cold points, for the series resistances
    measure: [dc, s]
  - sweep: {drain: 2 V, gate: {from: -0.6 V, to: -0.2 V, step: 0.1 V}}
    measure: [dc, s, noise]
extract: {deembed: open-short}
