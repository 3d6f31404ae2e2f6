# An ideal long channel in saturation. Far below its cut-off of 159 MHz it gives
# van der Ziel's gamma = 2/3, delta = 16/135 and c = 0.395j.
# Solve it with: labctl simulate channel long_channel.yaml --out long.h5
channel:
  length: 5 um
  width: 100 um
  oxide_thickness: 10 nm
  threshold: 0.5 V
  mobility: 0.025  # m^2/(V s)
temperature: 300 K
bias: {vgs: 1.5 V, vds: 2 V}
frequencies: {from: 100 kHz, to: 10 GHz, points: 51, spacing: log}
profiles: [100 kHz, 1 GHz, 10 GHz]
segments: 200
