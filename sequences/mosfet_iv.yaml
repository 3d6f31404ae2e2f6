# DC curves and fT of a MOSFET. It needs no tuner and no receiver.
device: {kind: mosfet, length: 0.18 um, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-0.5 V, 2 V], current: 100 uA}
  drain: {voltage: [0 V, 2 V], current: 60 mA, power: 100 mW}
s: {frequencies: {from: 0.5 GHz, to: 40 GHz, step: 0.5 GHz}, power: -25 dBm}
steps:
  # Output curves. The terminal written first is the outer loop.
  - sweep:
      gate: [0.6 V, 1 V, 1.4 V, 1.8 V]
      drain: {from: 0 V, to: 1.8 V, step: 0.2 V}
    measure: [dc]
    settle: 20 ms
  # The unit says what is forced: here the drain current.
  - sweep:
      gate: 1.2 V
      drain: {from: 10 uA, to: 5 mA, points: 7, spacing: log}
    measure: [dc]
  - dummies: [open, short]
  # fT with the drain kept 0.2 V above the gate.
  - sweep:
      gate: {from: 0.6 V, to: 1.6 V, step: 0.2 V}
      drain: {follow: gate, offset: 0.2 V}
    measure: [dc, s]
extract: {spot_frequency: 10 GHz}
