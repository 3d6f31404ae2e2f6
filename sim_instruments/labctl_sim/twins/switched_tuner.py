"""An 11713 that works only a tuner. One that also works the switches is a `keysight_11713`."""

from labctl_sim.twins.keysight_11713 import Keysight11713


class SwitchedTuner(Keysight11713):
    roles = ("tuner",)
