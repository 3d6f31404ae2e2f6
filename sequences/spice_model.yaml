# A model card in ngspice: labctl simulate spice spice_model.yaml --out model.h5
device: mosfet
card: nmos.lib
circuit: |
  Rg gate g {rgate}
  M1 drain g source source nch L=0.18u W=60u NF=10 AD=15p AS=18p
bias: {vds: 1 V, vgs: {from: 0.6 V, to: 1.8 V, step: 0.2 V}}
frequencies: {from: 1 GHz, to: 40 GHz, step: 1 GHz}
noise_frequencies: {from: 2 GHz, to: 18 GHz, step: 2 GHz}
# To lay it against a run of this device, and tune it, put these in place of the three keys above:
# like: run.h5
# fit: {vth0: [0.3, 0.7], u0: [0.01, 0.06], cgdo: [0.1n, 1n], rgate: [1, 30], ntnoi: [0.5, 5]}
