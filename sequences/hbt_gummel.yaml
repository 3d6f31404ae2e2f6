# Gummel plot of a SiGe HBT: both currents against VBE, at VCB = 0. It needs only the two SMUs.
device: {kind: hbt, length: 5 um, finger_width: 0.2 um, fingers: 2}
limits:
  base:      {voltage: [0 V, 1.1 V], current: 1 mA}
  collector: {voltage: [0 V, 1.8 V], current: 30 mA, power: 40 mW}
steps:
  - sweep:
      base: {from: 0.5 V, to: 0.96 V, step: 0.02 V}
      collector: {follow: base}
    measure: [dc]
    settle: 20 ms
