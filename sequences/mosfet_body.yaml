# A MOSFET with its body on a third SMU. The DC sweep gives the body effect, and with it gmb/gm,
# which says how much of the drain's noise is the body's.
# Rehearse it with: labctl run mosfet_body.yaml --sim --out run.h5
device: {kind: mosfet, length: 0.18 um, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-0.5 V, 2 V], current: 100 uA}
  drain: {voltage: [0 V, 2 V], current: 60 mA, power: 100 mW}
  body:  {voltage: [-1 V, 0.3 V], current: 100 uA}
s: {averages: 4}
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 2 GHz}, states: 16}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep: {body: 0 V, drain: 0 V, gate: {from: 1 V, to: 1.8 V, step: 0.2 V}}  # for rs and rd
    measure: [dc, s]
  - sweep: {body: [0 V, -0.3 V, -0.6 V], drain: 1 V, gate: {from: 0 V, to: 1.6 V, step: 0.05 V}}
    measure: [dc]
  - sweep: {body: 0 V, drain: 1 V, gate: [0.8 V, 1 V, 1.2 V, 1.4 V]}
    measure: [dc, s, noise]
extract: {deembed: open-short, circuit: full}
