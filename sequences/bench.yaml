# Which instrument fills each role. With --sim, each is replaced by its simulated twin.
vna:        {driver: keysight_pna, address: "GPIB0::16::INSTR"}
input_smu:  {driver: keithley_2400, address: "GPIB0::24::INSTR", resistance: 1.2 ohm}
output_smu: {driver: keithley_2600, address: "GPIB0::26::INSTR", channel: a, remote_sense: true}
receiver:   {driver: keysight_n8975a, address: "GPIB0::8::INSTR"}
tuner:      {driver: focus_ituner, address: "TCPIP0::127.0.0.1::23::SOCKET"}
switch:     {driver: keysight_11713, address: "GPIB0::28::INSTR", input: 109, output: 110}

# Replace these example values with your own: every noise result rests on them.
noise_source:
  enr: {0.01 GHz: 15.3 dB, 6 GHz: 15.0 dB, 12 GHz: 15.2 dB, 18 GHz: 14.9 dB, 26.5 GHz: 14.2 dB}
  # From the noise source to the input probe tip, with the tuner at home.
  path_loss: {0.01 GHz: 0.3 dB, 2 GHz: 0.5 dB, 10 GHz: 1.0 dB, 18 GHz: 1.4 dB, 26.5 GHz: 1.8 dB}
room_temperature: 23 C
chuck_temperature: 300 K

# Standard uncertainties of the above. Until they are stated, error bars hold random errors only.
# uncertainty: {enr: 0.08 dB, path_loss: 0.03 dB, room_temperature: 1 K, chuck_temperature: 1 K,
#               directivity: 0.002, source_match: 0.003, tracking: 0.002}

# Read only with --sim.
simulation: {imperfections: true}
