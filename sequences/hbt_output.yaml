# Output curves of a SiGe HBT. The unit says what is forced: here the base current.
device: {kind: hbt, length: 5 um, finger_width: 0.2 um, fingers: 2}
limits:
  base:      {voltage: [0 V, 1.1 V], current: 1 mA}
  collector: {voltage: [0 V, 1.8 V], current: 30 mA, power: 40 mW}
steps:
  - sweep:
      base: [5 uA, 10 uA, 20 uA, 40 uA]
      collector: [{from: 0 V, to: 0.4 V, step: 0.05 V}, {from: 0.6 V, to: 1.6 V, step: 0.2 V}]
    measure: [dc]
    settle: 20 ms
