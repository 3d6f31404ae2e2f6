"""The one physical state that all the instruments act on and look at."""

import zlib
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labctl_sim.chuck import Chuck
from labctl_sim.circuit import wafer
from labctl_sim.circuit.amplifier import Amplifier
from labctl_sim.circuit.dc import Source, Terminal, operating_point, settle
from labctl_sim.circuit.frontend import FrontEnd
from labctl_sim.circuit.residual import Residual
from labctl_sim.circuit.standards import port_mismatch
from labctl_sim.circuit.tuner import HOME, Position
from labctl_sim.circuit.waves import T0, Z0, Complex, Real, Waves, connect, series
from labctl_sim.disturbances import Disturbances, compressed, drifted, overdriven, picked_up
from labctl_sim.harm import Harm, applies_bias
from labctl_sim.layout import Layout, Spot
from labctl_sim.setup import Setup
from labctl_sim.timing import Clock
from labctl_sim.wafer_map import Site

Axis = tuple[float, ...]  # frequencies, in a form that can key a cache

SMU_ROLES = ("input_smu", "output_smu", "third_smu")
OSCILLATION = 1e10  # what the receiver reads of it, relative to kT0B


class Sources(dict[str, Source | None]):
    """What each SMU forces, or None where its output is off. Reports each change."""

    def __init__(self, changed: Callable[[str, Source | None], None]) -> None:
        super().__init__(dict.fromkeys(SMU_ROLES))
        self._changed = changed

    def __setitem__(self, role: str, source: Source | None) -> None:
        old = self[role]
        super().__setitem__(role, source)
        if source != old:
            self._changed(role, old)


class Station:
    """The probe station, RF path and wafer that all twins act on.

    Moves take no time here: whoever makes one charges it to the clock.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.clock = Clock(setup.time_scale)
        self.layout = Layout(setup)
        self.chuck = Chuck(self.clock, setup.chuck_temperature)
        self.sources = Sources(self._source_changed)
        self.harm = Harm(setup, self.sources, self.terminals)
        self.disturbances = Disturbances()
        # Called as bias is applied. Each VNA then tells of all its drive, whoever switched it on.
        self.on_bias: list[Callable[[], None]] = []

        self.site: Site = self.layout.map.first
        self.in_contact = True
        self._spot: Spot = self.layout.spot(self.site)
        self._bias_changed = 0.0
        self._stuck_at: Position | None = None
        self.tuner_position: Callable[[], Position] = lambda: HOME
        self._visit: tuple[Position, complex] | None = None  # where the tuner is, and its miss
        self._misses = self.scatter("tuner_repeatability")
        self.residual = Residual(setup)
        self.on_noise_source = False
        self.on_receiver = False
        self.connected: str | None = None  # the coaxial standard in the noise source's place
        self._throws, self._landings = self.scatter("switches"), self.scatter("contacts")
        self._switch_db = self._draw_switch(), self._draw_switch()  # loss beyond the usual
        self._contacts = self._draw_contacts()
        # A PNA-X switches port 2 to its noise receiver for a noise sweep, and back for any other.
        self.receiver_behind_port_2 = False
        self.receiver_in_vna = False  # then the output probe is cabled straight to the VNA

        # A sweep comes back to each tuner state at every bias, and to each bias at every state.
        self.front = front = FrontEnd(setup)
        self._dc = lru_cache(16)(lambda on, a, b: operating_point(on.currents, a, b))
        self._wafer = lru_cache(16)(lambda f, on, v1, v2: on.waves(np.array(f), v1, v2))
        ahead = lru_cache(64)(lambda f, connected: front.termination(np.array(f), connected))
        self._path = path = lru_cache(64)(lambda f, at: front.input_path(np.array(f), *at))
        self._source = lru_cache(256)(lambda f, at: connect(ahead(f, at[-1]), path(f, at[:-1])))
        self._corrected = lru_cache(64)(lambda f, at: front.corrected_input(np.array(f), *at))
        self._receiver = lru_cache(64)(lambda f, *state: front.receiver(np.array(f), *state))

    def scatter(self, name: str) -> Callable[[tuple[int, ...]], Real]:
        """Unit normal noise, in a stream of its own so that no instrument disturbs another's."""
        if not self.setup.imperfections:
            return np.zeros
        key = [self.setup.seed, zlib.crc32(name.encode()), self.setup.scatter_stream]
        rng, size = np.random.default_rng(key), self.setup.flaws.jitter if name == "receiver" else 1
        return lambda shape: size * rng.standard_normal(shape)

    def throw(self, on_noise_source: bool, on_receiver: bool) -> None:
        """Set the two switches. One that moves has another loss."""
        moved = on_noise_source != self.on_noise_source, on_receiver != self.on_receiver
        first, second = (
            self._draw_switch() if own else db
            for own, db in zip(moved, self._switch_db, strict=True)
        )
        self._switch_db = first, second
        self.on_noise_source, self.on_receiver = on_noise_source, on_receiver

    def separate(self) -> None:
        if self.in_contact:
            self.harm.probes_moved("lifted", self._spot)
            self.in_contact = False

    def step(self, column: int, row: int, subsite: int) -> None:
        """At the present height. Raises ValueError off the map."""
        site = (column, row, subsite)
        spot = self.layout.spot(site)
        if spot != self._spot:
            if self.in_contact:
                self.harm.destroy("the wafer was stepped with the probes in contact", self._spot)
            self.harm.probes_moved("stepped", spot)
        self.site, self._spot = site, spot

    def land_here(self) -> None:
        if not self.in_contact:
            self.harm.probes_moved("landed", self._spot)
            self.in_contact, self.disturbances.lost_contact = True, False
            self._contacts = self._draw_contacts()
            if self.disturbances.short_next:
                self.short_gate()

    def land_as_taught(self) -> None:
        """As an automatic prober does, blind to what the chuck has grown since its alignment."""
        if not self.setup.compensating_prober:
            self.harm.landed_blind(
                abs(self.chuck.temperature() - self.chuck.aligned_at), self._spot
            )
        self.land_here()

    def land(self, structure: str) -> None:
        """Lift, and land on a structure beside the map. `site` stays as it was."""
        self.setup.check_structure(structure)
        self.separate()
        self._spot = structure
        self.land_here()

    def short_gate(self) -> None:
        """Of the device that the probes are on, or else of the next one that they land on."""
        on_device = self.in_contact and self.layout.is_device(self._spot)
        self.disturbances.short_next = not on_device
        if on_device:
            self.disturbances.shorted.add(self._spot)

    def source_range_changed(self, role: str) -> None:
        """Told by an SMU, whether or not its output is on."""
        self.harm.range_changed(role, self._device_at_risk())

    def rf_driven(self, dbm: float, origin: str, port: int = 1) -> None:
        """Told by a VNA of the highest level that `origin`, one of its channels, puts on a port."""
        if not (self.on_noise_source if port == 1 else self._off_port_2()):
            self.harm.rf_driven(dbm, origin, self._device_at_risk())

    @property
    def tuner_stuck(self) -> bool:
        """While it is, the RF path keeps the position that it had, whatever the twin reports."""
        return self._stuck_at is not None

    @tuner_stuck.setter
    def tuner_stuck(self, stuck: bool) -> None:
        self._stuck_at = self._position() if stuck else None

    def tuner_moved(self) -> None:
        """It will miss its state by another amount, even if it comes back to the same one."""
        if not self.tuner_stuck:
            self._visit = None

    @property
    def contact(self) -> wafer.Structure:
        """What lies between the probe tips now."""
        spot, kelvin = self._spot, self.chuck.temperature()
        if not self._touching():
            return wafer.Air(self.setup.room_temperature)
        if not self.layout.is_device(spot):
            return self.layout.passive(spot, kelvin)
        drift = self.disturbances.drain_factor(self.clock.now(), self._bias_changed)
        shorted, body = not self._on_working_device(), self._third().tip_voltage
        return self.layout.device(spot, kelvin, drift, shorted, body)

    def terminals(self) -> dict[str, Terminal]:
        solved = self._dc(self.contact, *(self.sources[role] for role in SMU_ROLES[:2]))
        return dict(zip(SMU_ROLES, (*solved, self._third()), strict=True))

    def _third(self) -> Terminal:
        """Its current does not depend on the other two terminals."""
        source, setup = self.sources[SMU_ROLES[2]], self.setup
        if source is None:
            return Terminal()
        if not (setup.third_terminal and self._touching() and self.layout.is_device(self._spot)):
            return settle(source, lambda volts: 0.0)
        if isinstance(
            device := self.layout.device(self._spot, self.chuck.temperature()), Amplifier
        ):
            return settle(source, device.supply_current)
        return settle(
            source, lambda volts: setup.polarity * wafer.well_current(setup.polarity * volts)
        )

    def s_parameters(
        self, frequency: Axis, corrected: bool = True, power_dbm: float | None = None
    ) -> Complex:
        """What the VNA sees. A port that is switched away looks into a matched load."""
        tuned, f = self._tuned(), np.array(frequency)
        parts = [self._landed(frequency)]
        if power_dbm is not None and self.setup.imperfections and self._on_working_device():
            parts = [overdriven(parts[0], power_dbm)]
        if self.on_noise_source:
            parts.insert(0, self._source(frequency, (*tuned, 0.0, self.connected or "off")))
        elif not corrected:
            parts[:0] = [port_mismatch(f, 0), self.front.input_path(f, *tuned)]
        elif tuned[0] != HOME:
            parts.insert(0, self._corrected(frequency, tuned))
        if self._off_port_2() and self.receiver_behind_port_2:
            parts.append(self.front.output_path(f))
        elif self._off_port_2():
            parts.append(self._receiver(frequency, 0.0, 0.0, True))
        elif not corrected:
            parts += [self.front.output_path(f), port_mismatch(f, 1)]
        seen = ~np.array([self.on_noise_source, self._off_port_2()])
        passed = seen * 10 ** (-np.array(self._switch_db) / 20)
        s = connect(*parts).s * np.outer(passed, passed)
        return self.residual.read(f, s) * np.outer(seen, seen) if corrected else s

    def noise_powers(self, frequency: Axis) -> tuple[Real, Real]:
        """At the receiver's detector, relative to kT0B, with the noise source off and on."""
        setup, f, now = self.setup, np.array(frequency), self.clock.now()
        room, switched = setup.room_temperature, "switch" in setup.instruments
        warming = round(setup.probe_warming * (self.chuck.temperature() - room), 9)
        at = (*self._tuned(), warming)
        inputs: list[tuple[Waves | None, Real | float]] = [(None, room)]
        if self.on_receiver or self.receiver_in_vna or not switched:
            if switched and not self.on_noise_source:  # the VNA's port is a load
                inputs = [(self.front.input_path(f, *at), room)]
            elif self.connected:
                inputs = [(self._source(frequency, (*at, self.connected)), room)]
            else:
                on = "on" if setup.present.source_change else "off"
                passed = 10 ** (-self._switch_db[0] / 10)
                excess = ("off", setup.source_warming), (on, self.front.hot_temperature(f) - room)
                inputs = [(self._source(frequency, (*at, s)), room + passed * k) for s, k in excess]
        receiver = self._receiver(frequency, warming, self._switch_db[1])
        gain = self.disturbances.next_sweep_gain(now) * drifted(setup, f, now) / T0
        chains = {source: self._chain(frequency, source, receiver) for source in dict(inputs)}
        powers = []
        for source, kelvin in inputs:
            chain, unstable = chains[source]
            power = gain * (chain.noise[:, 1, 1].real + abs(chain.s[:, 1, 0]) ** 2 * kelvin)
            power = compressed(power, setup.receiver_compression)
            powers.append(np.where(unstable, OSCILLATION, power))
        return powers[0], powers[-1]

    def _chain(
        self, frequency: Axis, source: Waves | None, receiver: Waves
    ) -> tuple[Waves, NDArray[np.bool_]]:
        """From a source through the wafer to the detector, and where the device oscillates."""
        if source is None:
            return receiver, np.zeros(len(frequency), bool)
        if (pick_up := self.setup.present.pick_up) and self._on_working_device():
            source = picked_up(source, np.array(frequency), pick_up)
        driven = connect(source, self._landed(frequency))
        return connect(driven, receiver), abs(driven.s[:, 1, 1]) > 1 + 1e-9

    def _draw_switch(self) -> float:
        size = self.setup.present.switch_repeatability if "switch" in self.setup.instruments else 0
        return size * float(self._throws((1,))[0])

    def _draw_contacts(self) -> Real:
        """Beyond the resistance that the VNA was calibrated with, so either may be negative."""
        return self.setup.present.contact_resistance * self._landings((2,))

    def _off_port_2(self) -> bool:
        """Whether an output switch has taken the output probe away from the VNA."""
        return self.on_receiver and not self.receiver_in_vna

    def _position(self) -> Position:
        return self.tuner_position() if self._stuck_at is None else self._stuck_at

    def _tuned(self) -> tuple[Position, complex]:
        """The tuner's position, and the error of its reflection on this visit."""
        position = self._position()
        if self._visit is None or self._visit[0] != position:
            sigma = self.setup.tuner_repeatability if position != HOME else 0
            self._visit = position, sigma * complex(*self._misses((2,))) if sigma else 0j
        return self._visit

    def _touching(self) -> bool:
        missed = self.disturbances.lost_contact or self._spot in self.layout.map.bad_contact
        return self.in_contact and not missed

    def _on_working_device(self) -> bool:
        dead = (self.layout.map.dead, self.harm.destroyed, self.disturbances.shorted)
        alive = not any(self._spot in spots for spots in dead)
        return alive and self._touching() and self.layout.is_device(self._spot)

    def _source_changed(self, role: str, old: Source | None) -> None:
        self._bias_changed = self.clock.now()
        if applies_bias(old, self.sources[role]):
            for report_drive in self.on_bias:
                report_drive()
        self.harm.source_changed(role, old, self._device_at_risk())

    def _device_at_risk(self) -> Spot | None:
        return self._spot if self._on_working_device() else None

    def _landed(self, frequency: Axis) -> Waves:
        v1, v2, _ = (terminal.tip_voltage for terminal in self.terminals().values())
        between = self._wafer(frequency, self.contact, v1, v2)
        ohms = self._contacts + self.setup.present.device_contact * self.layout.is_device(
            self._spot
        )
        if not ohms.any():
            return between
        first, second = (
            series(np.full(len(frequency), r / Z0, complex), self.chuck.temperature()) for r in ohms
        )
        return connect(first, between, second)
