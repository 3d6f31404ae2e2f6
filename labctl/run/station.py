"""A bench's instruments, connected and bound to their roles."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

from labctl.errors import RunError
from labctl.run.observer import Observer
from labctl.sequence.bench import Bench
from labctl_drivers import Link, SystemClock, driver_class
from labctl_drivers.roles import Clock, Instrument, Receiver, Smu, Switch, Tuner, Vna

if TYPE_CHECKING:
    from labctl_sim import SimulatedBench


class Station:
    """Making one sends nothing. With a `twin`, the instruments and the operator are simulated."""

    def __init__(
        self, bench: Bench, roles: Iterable[str], observer: Observer, twin: "SimulatedBench | None"
    ) -> None:
        self.bench, self.observer, self._twin = bench, observer, twin
        self.clock: Clock = twin.clock if twin else SystemClock()
        manager = twin.resource_manager() if twin else _resource_manager(bench.file.visa_library)
        self._links: dict[str, Link] = {}
        self.instruments: dict[str, Instrument] = {}
        for role in roles:
            binding = bench.roles[role]
            link = self._links.setdefault(
                binding.address, Link(manager, binding.address, self.clock)
            )
            driver = driver_class(binding.driver)(link, **binding.options)
            self.instruments[role] = cast(Instrument, driver)
        self._landed: str | None = None

    @property
    def vna(self) -> Vna:
        return cast(Vna, self.instruments["vna"])

    @property
    def receiver(self) -> Receiver:
        return cast(Receiver, self.instruments["receiver"])

    @property
    def tuner(self) -> Tuner:
        return cast(Tuner, self.instruments["tuner"])

    @property
    def switch(self) -> Switch:
        return cast(Switch, self.instruments["switch"])

    @property
    def smus(self) -> dict[str, Smu]:
        return {r: cast(Smu, i) for r, i in self.instruments.items() if r.endswith("_smu")}

    def connect(self) -> dict[str, dict[str, Any]]:
        """What each instrument is, for the run file."""
        return {
            role: {
                "driver": self.bench.roles[role].driver,
                "address": self.bench.roles[role].address,
                "identity": instrument.connect(),
            }
            for role, instrument in self.instruments.items()
        }

    def land(self, structure: str) -> None:
        if structure == self._landed:
            return
        for role, smu in self.smus.items():
            if smu.state().on:
                raise RunError(f"the probes may not move: {role} is on")
        self._landed = None
        if self._twin:
            self._twin.land(structure)
        else:
            self.observer.ask(f"The bias is off. Land the probes on the {structure}")
        self._landed = structure

    def close(self) -> None:
        for link in self._links.values():
            link.close()


def _resource_manager(library: str) -> Any:
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot load the VISA library '{library}': {error}") from None
