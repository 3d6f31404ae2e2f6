"""The one physical state that all the instruments act on and look at."""

import zlib
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from labctl_sim.circuit import wafer
from labctl_sim.circuit.dc import Source, Terminal, operating_point
from labctl_sim.circuit.frontend import HOME, FrontEnd, Position
from labctl_sim.circuit.waves import T0, Complex, Real, Waves, connect
from labctl_sim.setup import Setup
from labctl_sim.timing import Clock

Axis = tuple[float, ...]  # frequencies, in a form that can key a cache

SMU_ROLES = ("input_smu", "output_smu")
OSCILLATION = 1e10  # what the receiver reads of it, relative to kT0B


class Station:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.clock = Clock(setup.time_scale)
        chuck = setup.chuck_temperature
        self.device = wafer.Device(setup.elements, chuck)
        self.structures: dict[str, wafer.Structure] = {
            "device": self.device,
            "open": wafer.Open(chuck),
            "short": wafer.Short(chuck),
            "thru": wafer.Thru(chuck),
        }
        self.air = wafer.Air(setup.room_temperature)

        self.contact: wafer.Structure = self.device
        self.sources: dict[str, Source | None] = dict.fromkeys(SMU_ROLES)
        self.tuner_position: Callable[[], Position] = lambda: HOME
        self.on_noise_source = False
        self.on_receiver = False

        # A sweep comes back to each tuner state at every bias, and to each bias at every state.
        self._front = front = FrontEnd(setup)
        self._dc = lru_cache(16)(lambda on, a, b: operating_point(on.currents, a, b))
        self._wafer = lru_cache(16)(lambda f, on, v1, v2: on.waves(np.array(f), v1, v2))
        self._source = lru_cache(256)(lambda f, at: front.source(np.array(f), at))
        self._corrected = lru_cache(64)(lambda f, at: front.corrected_input(np.array(f), at))
        self._receiver = lru_cache(64)(lambda f: front.receiver(np.array(f)))

    def scatter(self, name: str) -> Callable[[tuple[int, ...]], Real]:
        """Unit normal noise, in a stream of its own so that no instrument disturbs another's."""
        if not self.setup.imperfections:
            return np.zeros
        return np.random.default_rng([self.setup.seed, zlib.crc32(name.encode())]).standard_normal

    def terminals(self) -> dict[str, Terminal]:
        solved = self._dc(self.contact, *(self.sources[role] for role in SMU_ROLES))
        return dict(zip(SMU_ROLES, solved, strict=True))

    def s_parameters(self, frequency: Axis, corrected: bool = True) -> Complex:
        """What the VNA sees. A port that is switched away looks into a matched load."""
        position, f = self.tuner_position(), np.array(frequency)
        parts = [self._landed(frequency)]
        if self.on_noise_source:
            parts.insert(0, self._source(frequency, position))
        elif not corrected:
            parts.insert(0, self._front.input_path(f, position))
        elif position != HOME:
            parts.insert(0, self._corrected(frequency, position))
        if self.on_receiver:
            parts.append(self._receiver(frequency))
        elif not corrected:
            parts.append(self._front.output_path(f))
        s = connect(*parts).s.copy()
        for port, away in enumerate((self.on_noise_source, self.on_receiver)):
            if away:
                s[:, port, :] = s[:, :, port] = 0
        return s

    def noise_powers(self, frequency: Axis) -> tuple[Real, Real]:
        """At the receiver's detector, relative to kT0B, with the noise source off and on."""
        position, f = self.tuner_position(), np.array(frequency)
        room = self.setup.room_temperature
        switched = "switch" in self.setup.instruments
        hot = np.full_like(f, room)
        chain, unstable = self._receiver(frequency), np.zeros(len(f), bool)
        if self.on_receiver or not switched:
            if self.on_noise_source or not switched:
                source, hot = self._source(frequency, position), self._front.hot_temperature(f)
            else:  # the VNA's port is a load at the room's temperature
                source = self._front.input_path(f, position)
            driven = connect(source, self._landed(frequency))
            unstable = abs(driven.s[:, 1, 1]) > 1 + 1e-9
            chain = connect(driven, chain)
        gain, added = abs(chain.s[:, 1, 0]) ** 2, chain.noise[:, 1, 1].real
        return (
            np.where(unstable, OSCILLATION, (added + gain * room) / T0),
            np.where(unstable, OSCILLATION, (added + gain * hot) / T0),
        )

    def _landed(self, frequency: Axis) -> Waves:
        v1, v2 = (terminal.tip_voltage for terminal in self.terminals().values())
        return self._wafer(frequency, self.contact, v1, v2)
