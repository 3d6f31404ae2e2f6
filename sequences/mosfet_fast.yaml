# The sweep of mosfet_noise.yaml in a third of the time: one model is fitted over the band, which
# takes few source states, and the biases are swept inside each state.
# Rehearse it with: labctl run mosfet_fast.yaml --sim --out run.h5
device: {kind: mosfet, length: 0.18 um, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-0.5 V, 2 V], current: 100 uA}
  drain: {voltage: [0 V, 2 V], current: 60 mA, power: 100 mW}
  vna_power: -20 dBm
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 1 GHz}, fit: band}
s: {averages: 4}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep: {drain: 1 V, gate: {from: 0.6 V, to: 1.8 V, step: 0.1 V}}
    measure: [dc, s, noise]
extract: {deembed: open-short}
