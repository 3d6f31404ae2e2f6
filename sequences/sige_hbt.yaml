# Where a SiGe HBT's noise is made: labctl simulate device sige_hbt.yaml --out hbt.h5
# The profiles are plausible for their generation, and are those of no real process.
device: hbt
temperature: 300 K
geometry: {emitter_width: 0.3 um, emitter_length: 10 um, spacer: 0.12 um, base_contact: 0.1 um}
doping:  # or table: [[depth, donors, acceptors], ...]
  emitter:   {thickness: 100 nm, peak: 1e20 cm-3}
  base:      {thickness: 50 nm, peak: 6e18 cm-3}
  collector: {thickness: 150 nm, peak: 2e17 cm-3}
# A linear grade across the base. Or table: [[depth, fraction], ...]
germanium: {start: 90 nm, rise: 60 nm, fall: 20 nm, peak: 15 %}
bias:
  vbe: {from: 0.74 V, to: 0.9 V, step: 0.04 V}
  vce: 1.5 V
frequencies: [1 GHz, 2 GHz, 5 GHz, 10 GHz, 15 GHz, 20 GHz, 30 GHz]
map_frequency: 10 GHz
mesh: 1  # 2 halves every step of the grid
