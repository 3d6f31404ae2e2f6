"""Reading noise powers at the source states of a calibration."""

import numpy as np
from numpy.typing import NDArray

from labctl.noise.receiver import Receiver
from labctl.noise.states import choose_states
from labctl.records import NoiseReadings, SourceStates
from labctl.run.station import Station
from labctl.sequence.schema import Noise
from labctl.twoport.gain import output_reflection
from labctl.twoport.network import TwoPort

# Trace noise can make a state that is just unstable look stable.
STABILITY_MARGIN = 0.015


def read_powers(
    station: Station, states: SourceStates, chosen: NDArray[np.intp], integration: float, hot: int
) -> tuple[NoiseReadings, list[str]]:
    """Cold powers at the chosen states, and hot ones too at the first `hot` of them."""
    station.switch.route("noise_source", "receiver")
    powers = []
    for i, state in enumerate(chosen):
        station.tuner.move(tuple(states.position[state].tolist()))
        powers.append(station.receiver.measure(integration, i < hot))
    cold, warm = np.array([p.cold for p in powers]), np.array([p.hot for p in powers])
    readings = NoiseReadings(
        states.frequency, chosen, cold, warm, np.array([p.scatter for p in powers])
    )
    return readings, [flag for p in powers for flag in p.flags]


class ColdSource:
    """The noise measurement of a device, under one calibration."""

    def __init__(
        self, station: Station, noise: Noise, key: int, states: SourceStates, receiver: Receiver
    ) -> None:
        self._station, self._noise = station, noise
        self.key, self.states, self.receiver = key, states, receiver
        self.flags: list[str] = []  # what its verification found
        self._usual = choose_states(receiver.gamma_source, noise.states)

    def measure(self, dut: TwoPort) -> tuple[NoiseReadings | None, list[str]]:
        """One hot reading comes with it, which checks the receiver's gain and linearity."""
        s, gamma = dut.s_at(self.states.frequency), self.receiver.gamma_source
        margin = np.clip((1 - np.abs(s[:, 1, 1])) / 2, 0, STABILITY_MARGIN)
        unstable = np.abs(output_reflection(s, gamma)) >= 1 - margin
        # Where no state is stable none can be preferred; the fit leaves that frequency out.
        stable = ~np.any(unstable[:, ~unstable.all(axis=0)], axis=-1) & ~unstable.all()
        chosen = self._usual
        if not stable[chosen].all():
            if stable.sum() < 4:
                return None, ["no_stable_states"]
            chosen = choose_states(gamma, self._noise.states, stable)
        readings, flags = self.read(chosen, hot=1)
        return readings, flags + self.flags

    def read(self, chosen: NDArray[np.intp], hot: int) -> tuple[NoiseReadings, list[str]]:
        return read_powers(self._station, self.states, chosen, self._noise.integration, hot)
