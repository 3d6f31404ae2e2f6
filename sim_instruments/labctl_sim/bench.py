"""The simulated bench as its user sees it: a VISA resource manager, an operator and the truth."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pyvisa import ResourceManager

from labctl_sim import timing
from labctl_sim.circuit.waves import Complex, Real, noise_parameters
from labctl_sim.setup import InstrumentSpec, Setup
from labctl_sim.station import Station
from labctl_sim.twins import make_twin
from labctl_sim.visa import Library, canonical


@dataclass(frozen=True, eq=False)
class DeviceTruth:
    """The transistor without its fixture, at the chuck's temperature."""

    frequency: Real
    s: Complex  # (frequency, 2, 2)
    nfmin_db: Real
    rn: Real
    gamma_opt: Complex


class SimulatedBench:
    """Starts with the probes on the device, the tuner at home and every output off."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._station = Station(setup)
        self.clock = self._station.clock
        wiring: dict[str, dict[str, InstrumentSpec]] = defaultdict(dict)
        for role, spec in setup.instruments.items():
            wiring[canonical(spec.address)][role] = spec
        self._twins = {at: make_twin(self._station, roles) for at, roles in wiring.items()}
        self._library: Library | None = Library.around(self._twins, self.clock)

    def resource_manager(self) -> ResourceManager:
        """The instruments keep their state if it is closed and asked for again."""
        if self._library is None:
            raise RuntimeError("the simulated bench is closed")
        return self._library.manager()

    def land(self, structure: str) -> None:
        """Put the probes on "device", "open", "short" or "thru"."""
        known = self._station.structures
        if structure not in known:
            raise ValueError(f"unknown structure {structure!r}; the wafer has {', '.join(known)}")
        self.clock.sleep(timing.PROBE_LANDING)
        self._station.contact = known[structure]

    def lift(self) -> None:
        self.clock.sleep(timing.PROBE_LIFT)
        self._station.contact = self._station.air

    def outputs_on(self) -> list[str]:
        """Of "input_smu", "output_smu", "rf" and "noise_source". Still answers once closed."""
        return sorted(name for twin in self._twins.values() for name in twin.outputs_on())

    def truth(self, vgs: float, vds: float) -> dict[str, float]:
        """The elements, noise sources, `temperature` and `id` at these probe-tip voltages."""
        transistor = self._station.device.transistor
        return {
            "temperature": self.setup.chuck_temperature,
            **transistor.elements(vgs, vds),
            "id": transistor.currents(vgs, vds)[1],
        }

    def device_truth(self, vgs: float, vds: float, frequency: ArrayLike) -> DeviceTruth:
        f = np.atleast_1d(np.asarray(frequency, float))
        bare = self._station.device.bare(f, vgs, vds)
        return DeviceTruth(f, bare.s, *noise_parameters(bare))

    def close(self) -> None:
        if self._library is not None:
            self._library.dispose()
            self._library = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
