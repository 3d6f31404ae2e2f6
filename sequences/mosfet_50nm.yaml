# Hot electrons in a 50 nm MOSFET: labctl simulate device mosfet_50nm.yaml --out mosfet.h5
# The geometry and the implants are those of Cui 2005, appendix C, and the resistances her section
# 6.3.2's. Nothing is tuned to her results.
device: mosfet
transport: energy-balance
surface_mobility: true
geometry:
  length: 50 nm
  width: 2 um
  oxide: 1 nm
  overlap: 7 nm
  junction_depth: 45 nm
  extension: 56 nm
  depth: 0.3 um
doping:
  body: 1e15 cm-3
  implants:
    # The extensions, and the deep source and drain, each with a little boron
    - {dopant: donors, peak: 1.5e21 cm-3, straggle: 6.445 nm, end: 0 nm, lateral: 2 nm}
    - {dopant: acceptors, peak: 1e19 cm-3, straggle: 6.99 nm, end: 0 nm, lateral: 2 nm}
    - {dopant: donors, peak: 1.5e21 cm-3, straggle: 18.48 nm, end: -56 nm, lateral: 9.5 nm, down_to: 45 nm}
    - {dopant: acceptors, peak: 1e19 cm-3, straggle: 20.04 nm, end: -56 nm, lateral: 9.5 nm, down_to: 45 nm}
    # The halos at the surface, those at the junctions' depth, and the retrograde well
    - {dopant: acceptors, peak: 6.5e18 cm-3, straggle: 4.584 nm, start: 17 nm, end: 19 nm, lateral: 6 nm}
    - {dopant: acceptors, peak: 1.35e18 cm-3, depth: 45 nm, straggle: 61.8 nm, start: 0 nm, end: 1 nm, lateral: 60 nm}
    - {dopant: acceptors, peak: 1e17 cm-3, depth: 47.5 nm, straggle: 0.14 um}
resistances: {gate: 120 ohm, source: 45 ohm, drain: 45 ohm}
bias:
  vgs: {from: 0.3 V, to: 1 V, step: 0.1 V}
  vds: 1 V
frequencies: [1 GHz, 5 GHz, 10 GHz, 20 GHz, 40 GHz]
map_frequency: 5 GHz
mesh: 1  # 2 halves every step of the grid
