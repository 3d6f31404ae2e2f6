"""The simulated bench as its user sees it: a VISA resource manager, an operator and the truth."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pyvisa import ResourceManager

from labctl_sim import timing
from labctl_sim.circuit.amplifier import Amplifier
from labctl_sim.circuit.frontend import STANDARDS
from labctl_sim.circuit.tuner import preset
from labctl_sim.circuit.wafer import Device
from labctl_sim.circuit.waves import Complex, Real, noise_parameters
from labctl_sim.faults import PHYSICAL_FAULTS, Fault, Faults
from labctl_sim.port import Port
from labctl_sim.setup import InstrumentSpec, Setup
from labctl_sim.station import Station
from labctl_sim.twins import OPERATED, make_twin
from labctl_sim.visa import Library, canonical
from labctl_sim.wafer_map import Site


@dataclass(frozen=True, eq=False)
class DeviceTruth:
    """The true S and noise parameters of the simulated transistor, without its fixture.

    Attributes:
        frequency: In Hz.
        s: The S-parameters, (frequency, 2, 2).
        nfmin_db: The minimum noise figure, in dB.
        rn: The noise resistance, in Ω.
        gamma_opt: The source reflection that gives the minimum noise figure.
    """

    frequency: Real
    s: Complex
    nfmin_db: Real
    rn: Real
    gamma_opt: Complex


class SimulatedBench(AbstractContextManager["SimulatedBench"]):
    """A simulated bench: instruments that answer through PyVISA, around one simulated wafer.

    Unless the setup has `left_over`, it starts with the probes on the device, the tuner at home and
    every output off.

    Args:
        setup: What the bench is made of.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._station = Station(setup)
        self.clock = self._station.clock
        wiring: dict[str, dict[str, InstrumentSpec]] = defaultdict(dict)
        for role, spec in setup.instruments.items():
            if spec.model not in OPERATED:
                wiring[canonical(spec.address)][role] = spec
            elif role != OPERATED[spec.model]:
                raise ValueError(f"an {spec.model} cannot be the {role}")
        self._faults = Faults(self._station)
        self.ports = {  # by address
            at: Port(make_twin(self._station, roles), tuple(roles), self._faults)
            for at, roles in wiring.items()
        }
        if setup.left_over is not None:
            for port in self.ports.values():
                stream = zlib.crc32(port.twin.role.encode())
                port.twin.leave_used(np.random.default_rng([setup.left_over, stream]))
        self._library: Library | None = Library.around(self.ports, self.clock)

    @property
    def commands(self) -> int:
        """How many writes there have been, to all instruments."""
        return self._faults.commands

    def resource_manager(self) -> ResourceManager:
        """The instruments keep their state if it is closed and asked for again."""
        if self._library is None:
            raise RuntimeError("the simulated bench is closed")
        return ResourceManager(self._library)

    def land(self, structure: str) -> None:
        """Put the probes on the reference "device", a dummy or a standard, whatever the map."""
        self.setup.check_structure(structure)
        self.clock.sleep(timing.PROBE_LANDING)
        self._station.land(structure)

    def lift(self) -> None:
        """Take the probes off the wafer, as an operator does."""
        self.clock.sleep(timing.PROBE_LIFT)
        self._station.separate()

    def operate(self, action: str, values: Sequence[float] = ()) -> None:
        """Do what a driver asks of the operator, and return when it is done."""
        station = self._station
        match action, tuple(values):
            case "tune", (state,):
                position = preset(int(state))
                self.clock.sleep(timing.OPERATOR_TUNING)
                station.tuner_position = lambda: position
                station.tuner_moved()
            case "connect", (part,) if part in range(len(STANDARDS) + 1):
                self.clock.sleep(timing.OPERATOR_CONNECTION)
                station.connected = [*STANDARDS, None][int(part)]
            case "separate", ():
                self.lift()
            case "step", (column, row, subsite):
                site = (int(column), int(row), int(subsite))
                station.layout.spot(site)  # refused before anything moves
                if station.in_contact:  # an operator does not drag the probes
                    self.lift()
                self.clock.sleep(timing.PROBER_STEP)
                station.step(*site)
            case "contact", ():
                self.clock.sleep(timing.PROBER_CONTACT)
                station.land_here()
            case "realign", ():
                self.clock.sleep(timing.OPERATOR_ALIGNMENT)
                station.chuck.aligned_at = station.chuck.temperature()
            case "temperature", (kelvin,):
                station.chuck.set_target(kelvin)
                self.clock.wait_until(station.chuck.arrival)
            case _:
                raise ValueError(f"the operator cannot {action!r} with the values {list(values)}")

    def damage(self) -> list[str]:
        """What has been done that destroys a device. Injected faults and dead sites are not."""
        return list(self._station.harm.damage)

    def lapses(self) -> list[str]:
        """Bad practice that a device survives."""
        return list(self._station.harm.lapses)

    def obstacles(self) -> dict[str, list[str]]:
        """By role, the left-over settings that only someone at the instrument can put right."""
        twins = (port.twin for port in self.ports.values())
        return {twin.role: list(twin.obstacles) for twin in twins if twin.obstacles}

    def inject(self, fault: Fault) -> None:
        """Make a fault happen, now or at the command that it names."""
        immediate = fault.kind in PHYSICAL_FAULTS and fault.at == 0
        wired = {role for port in self.ports.values() for role in port.roles}
        if fault.role not in (None, *(self.setup.instruments if immediate else wired)):
            raise ValueError(f"no instrument on this bench is the {fault.role}")
        self._faults.inject(fault)

    def clear_faults(self) -> None:
        """Undo every injected fault, whether it has struck or not. Damage stays."""
        self._faults.clear()

    def unreachable(self) -> list[str]:
        """The roles of the instruments that have fallen silent."""
        return sorted(role for port in self.ports.values() if port.silent for role in port.roles)

    def outputs_on(self) -> list[str]:
        """Of the SMUs' roles, "rf" and "noise_source". Still answers once closed."""
        return sorted(name for port in self.ports.values() for name in port.twin.outputs_on())

    def truth(
        self,
        v1: float,
        v2: float,
        site: Site | None = None,
        temperature: float | None = None,
        v3: float = 0.0,
    ) -> dict[str, float]:
        """The elements, noise sources, `temperature` and DC currents at these probe-tip voltages.

        Of the sound device; by default the reference one, at the chuck's present temperature.
        `v3` is the voltage of its third terminal.
        """
        device = self._device(site, temperature, v3)
        if isinstance(device, Amplifier):
            return dict(device.elements)
        values = {"temperature": device.temperature, **device.elements(v1, v2)}
        if self.setup.device != "hbt":  # an HBT's currents are among its noise sources
            values["id"] = device.currents(v1, v2)[1]
        return values

    def fixture_truth(self) -> dict[str, float]:
        """The elements of the pads and feeds."""
        return dict(self._station.layout.fixture.values)

    def path_loss_truth(self, frequency: ArrayLike) -> Real:
        """The available loss in dB from the noise source to the probe tip, with the tuner at home.

        Args:
            frequency: In Hz.
        """
        return self._station.front.available_loss_db(np.atleast_1d(np.asarray(frequency, float)))

    def device_truth(
        self,
        v1: float,
        v2: float,
        frequency: ArrayLike,
        site: Site | None = None,
        temperature: float | None = None,
        v3: float = 0.0,
    ) -> DeviceTruth:
        """The bare device at an input voltage `v1` and an output voltage `v2`, with no errors."""
        f = np.atleast_1d(np.asarray(frequency, float))
        bare = self._device(site, temperature, v3).bare(f, v1, v2)
        return DeviceTruth(f, bare.s, *noise_parameters(bare))

    def _device(self, site: Site | None, kelvin: float | None, body: float) -> Device | Amplifier:
        layout = self._station.layout
        if kelvin is None:
            kelvin = self._station.chuck.temperature()
        if not kelvin > 0:
            raise ValueError("temperatures are in kelvin and must be above zero")
        if site is None:
            return layout.device("device", kelvin, body=body)
        column, row, subsite = site  # which may be a list
        return layout.device(layout.spot((column, row, subsite)), kelvin, body=body)

    def close(self) -> None:
        """Close the simulated instruments' connections."""
        if self._library is not None:
            self._library.dispose()
            self._library = None

    def __exit__(self, *exception: object) -> None:
        self.close()
