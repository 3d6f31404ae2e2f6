"""From a place on the wafer and a temperature to the circuit that is there."""

import zlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from labctl_sim.circuit import amplifier, standards, wafer
from labctl_sim.circuit.fixtures import FIXTURES
from labctl_sim.circuit.mosfet import IN_A_WELL
from labctl_sim.circuit.variation import Variation
from labctl_sim.setup import Setup
from labctl_sim.wafer_map import Site, Subsite, WaferMap

Spot = Site | str  # on the map, or a structure beside it that the operator lands on by name

ONE_DEVICE = WaferMap([(0, 0)], {0: Subsite("device")})
SPREAD = 0.02  # rms from die to die, of mobility, capacitances and resistances
THRESHOLD_SPREAD = 6e-3


class Layout:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.map = setup.wafer or ONE_DEVICE
        self.fixture = FIXTURES[setup.fixture]
        self._reference = None
        if setup.device == "amplifier":
            self._amplifier = amplifier.checked(setup.elements)
        else:
            has_body = setup.device == "mosfet" and setup.third_terminal
            elements = {**(IN_A_WELL if has_body else {}), **setup.elements}
            given = elements, setup.chuck_temperature, setup.device, self.fixture
            self._reference = wafer.transistor(*given)
        # The station's caches know a device by its identity.
        self.device = lru_cache(64)(self._device)

    def spot(self, site: Site) -> Spot:
        """Raises ValueError off the map. Without a map, the only site is the named device."""
        subsite = self.map.subsite(site)
        return site if self._setup.wafer else subsite.structure

    def subsite(self, spot: Spot) -> Subsite:
        return Subsite(spot) if isinstance(spot, str) else self.map.subsite(spot)

    def is_device(self, spot: Spot) -> bool:
        return self.subsite(spot).structure == "device"

    def passive(self, spot: Spot, kelvin: float) -> wafer.Structure:
        structures: dict[str, wafer.Structure] = {
            "open": wafer.Open(kelvin, self.fixture),
            "short": wafer.Short(kelvin, self.fixture),
            "thru1": wafer.Thru(kelvin, self.fixture, 0),
            "thru2": wafer.Thru(kelvin, self.fixture, 1),
            "thru": standards.Line(kelvin, wafer.THRU_DELAY, wafer.THRU_LOSS_DB),
            "attenuator": standards.Attenuator(kelvin),
            "mismatch": standards.Mismatch(kelvin),
            "cal_short": standards.Reflect(kelvin, -1.0),
            "cal_open": standards.Reflect(kelvin, 1.0),
            "cal_load": standards.Reflect(kelvin, 0.0),
            "cal_thru": standards.Line(kelvin, 0.0, 0.0),
            "cal_line": standards.Line(kelvin, self._setup.line_delay, standards.LINE_LOSS_DB),
        }
        return structures[self.subsite(spot).structure]

    def _device(
        self,
        spot: Spot,
        kelvin: float,
        drift: float = 1.0,
        shorted: bool = False,
        body: float = 0.0,
    ) -> wafer.Device | amplifier.Amplifier:
        subsite = self.subsite(spot)
        if subsite.structure != "device":
            raise ValueError(f"the structure there is {subsite.structure!r}, not a device")
        if self._reference is None:
            return amplifier.Amplifier(self._amplifier, kelvin)
        die, setup = self._die(spot), self._setup
        subsite = subsite if setup.wafer else Subsite("device", **setup.size)
        length, finger_width, fingers = self._reference.size
        changed = replace(
            die,
            length=(subsite.length or length) / length,
            finger_width=(subsite.finger_width or finger_width) / finger_width,
            fingers=(subsite.fingers or fingers) / fingers,
            mobility=die.mobility * drift,
            body=setup.polarity * body if setup.third_terminal else None,
        )
        if setup.device != "hbt":
            changed = changed.heated(kelvin, self._setup.chuck_temperature)
        else:
            changed = replace(changed, temperature=kelvin / self._setup.chuck_temperature)
        voltages = wafer.Voltages(setup.polarity, setup.voltage_scale, setup.gate_shift)
        return wafer.Device(
            self._reference.varied(changed), kelvin, shorted, self.fixture, voltages
        )

    def _die(self, spot: Spot) -> Variation:
        if isinstance(spot, str) or spot[:2] == (0, 0):
            return Variation()
        name = f"die {spot[0]} {spot[1]}"
        random = np.random.default_rng([self._setup.seed, zlib.crc32(name.encode())])
        a, b, c, d = np.clip(random.standard_normal(4), -2.5, 2.5).tolist()
        return Variation(
            mobility=1 + SPREAD * a,
            capacitance=1 + SPREAD * b,
            resistance=1 + SPREAD * c,
            threshold=THRESHOLD_SPREAD * d,
        )
