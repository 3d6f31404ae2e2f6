# Two transistors on each of four dies, at two temperatures, at fixed current densities.
# Columns, rows and sub-sites are those of the prober's own map.
device: {kind: mosfet, finger_width: 6 um, fingers: 10}
limits:
  gate:  {voltage: [-0.5 V, 2 V], current: 100 uA}
  drain: {voltage: [0 V, 2 V], current: 60 mA, power: 100 mW}
wafer:
  dies: {columns: 2, rows: 2}
  thru: 0
  devices:
    n180: {subsite: 3, length: 0.18 um, dummies: {open: 1, short: 2}}
    n270: {subsite: 4, length: 0.27 um, dummies: {open: 1, short: 2}}
chuck: {temperatures: [27 C, 85 C], soak: 10 min}
bias: {on_compliance: skip_device}
noise: {frequencies: [6 GHz, 10 GHz, 14 GHz, 18 GHz], states: 12}
steps:
  - calibrate: noise
  - dummies: [open, short]
  - sweep:
      drain: 1 V
      gate: {target: [0.1 mA/um, 0.25 mA/um], within: [0.3 V, 1.9 V]}
    measure: [dc, s, noise]
