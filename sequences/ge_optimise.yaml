# The Ge profile of least NFmin: labctl simulate device ge_optimise.yaml --out ge.h5
# Its rise and fall are varied, and its peak follows so that the total Ge stays the same.
# The profiles are plausible for their generation, and are those of no real process.
device: hbt
temperature: 300 K
geometry: {emitter_width: 0.3 um, emitter_length: 10 um, spacer: 0.12 um, base_contact: 0.1 um}
doping:
  emitter:   {thickness: 100 nm, peak: 1e20 cm-3}
  base:      {thickness: 50 nm, peak: 6e18 cm-3}
  collector: {thickness: 150 nm, peak: 2e17 cm-3}
germanium: {start: 90 nm, rise: 60 nm, fall: 20 nm, peak: 15 %}  # linear across the base
optimise:
  jc: 0.5 mA/um2
  vce: 1.5 V
  min_peak_ft: 45 GHz
  max_peak: 25 %
  shortest: 5 nm  # rise or fall
  evaluations: 24
frequencies: [2 GHz, 10 GHz, 20 GHz]
map_frequency: 10 GHz  # NFmin is minimised here
