# Gain and noise figure of an amplifier, by the Y-factor. For a passive part, delete the limits
# and the sweep's level.
# Rehearse it with: labctl run amplifier.yaml --bench bench_no_tuner.yaml --sim --out run.h5
device: {kind: twoport, name: amplifier}
limits:
  supply: {voltage: [0 V, 5.5 V], current: 100 mA}
noise: {frequencies: {from: 2 GHz, to: 18 GHz, step: 1 GHz}}
steps:
  - calibrate: noise
  - verify: attenuator
  - sweep: {supply: 5 V}
    measure: [noise]
