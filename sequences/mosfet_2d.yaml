# Where a MOSFET's noise is made: labctl simulate device mosfet_2d.yaml --out mosfet.h5
# The device is plausible for its generation, and is that of no real process.
device: mosfet
temperature: 300 K
geometry:
  length: 0.25 um
  width: 50 um
  oxide: 4 nm
  overlap: 20 nm
  junction_depth: 50 nm
  extension: 0.1 um
  depth: 0.4 um
doping: {body: 6e17 cm-3, source_drain: 1e20 cm-3}
bias:
  vgs: [0.6 V, 0.9 V, 1.2 V]
  vds: 1.2 V
frequencies: [1 GHz, 2 GHz, 5 GHz, 10 GHz, 15 GHz, 20 GHz]
map_frequency: 5 GHz
mesh: 1  # 2 halves every step of the grid
