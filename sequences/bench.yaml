# Which instrument fills each role. With --sim, each is replaced by its simulated twin.
vna:        {driver: keysight_pna, address: "GPIB0::16::INSTR"}
input_smu:  {driver: keithley_2400, address: "GPIB0::24::INSTR", resistance: 1.2 ohm}
output_smu: {driver: keithley_2600, address: "GPIB0::26::INSTR", channel: a, remote_sense: true}
third_smu:  {driver: keithley_2400, address: "GPIB0::22::INSTR"}  # for a body; delete it if you have none
receiver:   {driver: keysight_n8975a, address: "GPIB0::8::INSTR"}
tuner:      {driver: focus_ituner, address: "TCPIP0::127.0.0.1::23::SOCKET"}
switch:     {driver: keysight_11713, address: "GPIB0::28::INSTR", input: 109, output: 110}

# Replace these example values with your own: every noise result rests on them.
noise_source:
  enr: {0.01 GHz: 15.3 dB, 6 GHz: 15.0 dB, 12 GHz: 15.2 dB, 18 GHz: 14.9 dB, 26.5 GHz: 14.2 dB}
  # From the noise source to the input probe tip, with the tuner at home. Better, run
  # check_bench.yaml, which measures it, and name that run here: path_loss: check.h5
  path_loss: {0.01 GHz: 0.3 dB, 2 GHz: 0.5 dB, 10 GHz: 1.0 dB, 18 GHz: 1.4 dB, 26.5 GHz: 1.8 dB}
  temperature: 27 C
probes: {loss: {0.01 GHz: 0.05 dB, 26.5 GHz: 0.5 dB}, warming: 30 %}
room_temperature: 23 C
chuck_temperature: 300 K

# Standard uncertainties. One that is left out is a typical bench's, or else it is measured by the
# calibration, as the repeatability of the tuner and the switches is.
uncertainty:
  {enr: 0.08 dB, path_loss: 0.05 dB, path_calibration: 0.03 dB, ripple: 0.02 dB,
   room_temperature: 1 K, chuck_temperature: 1 K, source_temperature: 2 K, probe_warming: 10 %,
   directivity: 0.002, source_match: 0.003, tracking: 0.002, vna_ripple: 0.001,
   contact_resistance: 0.1 ohm, gain_drift: 0.1 dB, receiver_reflection: 0.02,
   source_reflection: 0.02}

# Read only with --sim. The simulated bench is off by a draw from the uncertainties, and by these.
simulation:
  imperfections: true
  flaws:
    {real_tuner: true, jitter: 1.5, gain_drift: 0.1 dB, tuner_repeatability: 0.002,
     switch_repeatability: 0.01 dB, receiver_reflection: 0.03, source_reflection: 0.07,
     source_change: 0.03, connector: 0.03, coaxial_offset: 30 ps, pick_up: {5 GHz: 1 K}}
