# Measure the loss from the noise source to the probe tip, calibrate, and verify on passive parts.
# Rehearse it with: labctl run check_bench.yaml --sim --out check.h5
device: {kind: mosfet, length: 0.18 um, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-0.5 V, 2 V], current: 100 uA}
  drain: {voltage: [0 V, 2 V], current: 60 mA, power: 100 mW}
  vna_power: -20 dBm
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 1 GHz}, states: 8}
steps:
  - calibrate: path
  - calibrate: noise
  - verify: mismatch
