# A bench with no tuner, on which noise is measured at 50 ohm. It takes only the receiver and the
# noise source. The VNA and its switches correct for mismatch, and give the S-parameters.
receiver:   {driver: keysight_n8975a, address: "GPIB0::8::INSTR"}
vna:        {driver: keysight_pna, address: "GPIB0::16::INSTR"}
switch:     {driver: keysight_11713, address: "GPIB0::28::INSTR", input: 109, output: 110}
input_smu:  {driver: keithley_2400, address: "GPIB0::24::INSTR", resistance: 1.2 ohm}
output_smu: {driver: keithley_2600, address: "GPIB0::26::INSTR", channel: a, remote_sense: true}
third_smu:  {driver: keithley_2600, address: "GPIB0::26::INSTR", channel: b}

# Replace these example values with your own: every noise result rests on them.
noise_source:
  enr: {0.01 GHz: 15.3 dB, 6 GHz: 15.0 dB, 12 GHz: 15.2 dB, 18 GHz: 14.9 dB, 26.5 GHz: 14.2 dB}
  # From the noise source to the device's input. It is 0 dB if they are joined directly.
  path_loss: {0.01 GHz: 0.3 dB, 2 GHz: 0.5 dB, 10 GHz: 1.0 dB, 18 GHz: 1.4 dB, 26.5 GHz: 1.8 dB}
  temperature: 27 C
room_temperature: 23 C
chuck_temperature: 23 C  # the device's

uncertainty:
  {enr: 0.08 dB, path_loss: 0.05 dB, ripple: 0.02 dB, room_temperature: 1 K,
   chuck_temperature: 1 K, source_temperature: 2 K, probe_warming: 0 %, directivity: 0.002,
   source_match: 0.003, tracking: 0.002, vna_ripple: 0.001, contact_resistance: 0.1 ohm,
   gain_drift: 0.1 dB, receiver_reflection: 0.02, source_reflection: 0.02}

# Read only with --sim.
simulation:
  flaws:
    {jitter: 1.5, gain_drift: 0.1 dB, switch_repeatability: 0.01 dB, receiver_reflection: 0.03,
     source_reflection: 0.07, source_change: 0.03, connector: 0.03}
