# A 0.18 um channel with velocity saturation and hot carriers. The values are plausible, not
# those of a real process.
# Solve it with: labctl simulate channel short_channel.yaml --out short.h5
channel:
  length: 0.18 um
  width: 60 um
  oxide_thickness: 4 nm
  threshold: 0.45 V
  mobility: 0.025  # m^2/(V s)
  saturation_velocity: 8e4  # m/s
  modulation_length: 25 nm
temperature: 300 K
bias: {vgs: {from: 0.6 V, to: 1.8 V, step: 0.1 V}, vds: 1 V}
frequencies: {from: 2 GHz, to: 18 GHz, step: 1 GHz}
heating: {law: quadratic, parameter: 2}
# To fit the parameter to a measured run, and compare the laws:
# heating: {law: best, fit: {run: run.h5}}
