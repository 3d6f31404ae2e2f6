"""A PNA-X that is only the bench's noise receiver. One that is its VNA too is a `KeysightPna`."""

from labctl_sim.twins.keysight_pna import KeysightPna


class KeysightPnaxNoise(KeysightPna):
    roles = ("receiver",)
