"""A bench's instruments, connected and bound to their roles, and the probes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from labctl.errors import RunError
from labctl.run.observer import Observer
from labctl.run.retry import Retrying, TrackedSmu
from labctl.sequence.actions import Place
from labctl.sequence.bench import Bench
from labctl.store.meta import InstrumentMeta
from labctl_drivers import Driver, Link, SystemClock, WrongInstrument
from labctl_drivers.roles import (
    Clock,
    Instrument,
    Position,
    Prober,
    Receiver,
    Smu,
    Switch,
    Task,
    Tuner,
    Vna,
)
from labctl_drivers.trace import Recorder, Replay

if TYPE_CHECKING:
    import labctl_sim


class _NoTuner:
    """Stands in on a bench that has none: it has one state, and is always there."""

    home = (0,)

    @staticmethod
    def move(position: Position) -> None:
        """There is nothing to move."""

    @staticmethod
    def candidates(count: int, band: Sequence[float]) -> list[Position]:
        return [_NoTuner.home]


class Station:
    """The probe station: a bench's instruments by role, and the moves of the probes.

    Making one sends nothing. With a `twin` the instruments and the operator are simulated; with a
    `replay`, recorded.
    """

    def __init__(
        self,
        bench: Bench,
        roles: Iterable[str],
        observer: Observer,
        twin: "labctl_sim.Bench | None",
        trace: Path | None = None,
        replay: Replay | None = None,
        idle: Sequence[str] = (),
    ) -> None:
        self.bench, self.observer, self._twin, self._replay = bench, observer, twin, replay
        self.clock: Clock = twin.clock if twin else replay.clock if replay else SystemClock()
        manager = (
            twin.resource_manager()
            if twin
            else replay or _resource_manager(bench.file.visa_library)
        )
        self._recorder = Recorder(manager, trace, self.clock) if trace else None
        self.retries: list[str] = []  # since they were last recorded
        self.instruments: dict[str, Instrument] = {}
        self._links: dict[str, Link] = {}
        self._idle: dict[str, Instrument] = {}  # not used, but able to drive the device
        for role in (*roles, *idle):
            binding = bench.roles[role]
            link = Link(self._recorder or manager, binding.address, self.clock, self.operate)
            link = self._links.setdefault(binding.address or role, link)
            driver = cast(Instrument, binding.make_driver(link))
            if role in idle:
                self._idle[role] = driver
                continue
            proxy = TrackedSmu if role.endswith("_smu") else Retrying
            retrying = proxy(driver, bench.file.retries, self.clock, self.retries.append)
            self.instruments[role] = cast(Instrument, retrying)
        self.strangers: dict[str, str] = {}  # by role: why it is not the instrument that was meant
        self._landed: Place | None = None
        self.switched = True  # whether the RF switches have left the VNA since this was cleared

    @property
    def vna(self) -> Vna:
        return cast(Vna, self.instruments["vna"])

    @property
    def receiver(self) -> Receiver:
        return cast(Receiver, self.instruments["receiver"])

    @property
    def tuner(self) -> Tuner:
        return cast(Tuner, self.instruments.get("tuner", _NoTuner))

    @property
    def switch(self) -> Switch:
        return cast(Switch, self.instruments["switch"])

    @property
    def prober(self) -> Prober:
        return cast(Prober, self.instruments["prober"])

    @property
    def smus(self) -> dict[str, Smu]:
        return {r: cast(Smu, i) for r, i in self.instruments.items() if r.endswith("_smu")}

    def connect(self) -> dict[str, InstrumentMeta]:
        """What each instrument is, for the run file."""
        return {
            role: {
                "driver": self.bench.roles[role].driver,
                "address": self.bench.roles[role].address,
                "identity": self.identify(role),
            }
            for role in self.instruments
        }

    def identify(self, role: str) -> str:
        try:
            return self.instruments[role].connect()
        except WrongInstrument as error:
            self.strangers[role] = str(error)
            raise

    def switch_off_idle(self) -> list[str]:
        """Switch off the instruments that the run does not use. Returns warnings.

        One that does not answer is most likely not powered.
        """
        warnings = []
        for role, instrument in self._idle.items():
            try:
                instrument.connect()
                instrument.make_safe()
            except Exception as error:
                warnings.append(f"the {role} is not used, and could not be switched off: {error}")
            else:
                warnings += filter(None, [cast(Driver, instrument).leaves_on])
        return warnings

    def possible_levels(self, role: str) -> set[float] | None:
        """What an SMU may be forcing, without asking it. None if it never answered."""
        return cast(TrackedSmu, self.instruments[role]).possible_levels

    def check_ready(self, stepping: bool = True) -> None:
        """Raise for an instrument that was left in a state that its driver cannot put right.

        A prober that is not `stepping` only sets the chuck's temperature, and needs no wafer map.
        """
        for role, instrument in self.instruments.items():
            if stepping or role != "prober":
                cast(Driver, instrument).check_ready()

    def route(
        self, source: Literal["vna", "noise_source"], load: Literal["vna", "receiver"]
    ) -> None:
        self.switched |= (source, load) != ("vna", "vna")
        if "switch" in self.instruments:
            self.switch.route(source, load)

    @property
    def receiver_in_vna(self) -> bool:
        """Then there is no output switch."""
        roles = self.bench.roles
        return "vna" in roles and roles["receiver"].address == roles["vna"].address

    def connect_receiver(self) -> None:
        """Switch to the noise source and the receiver."""
        self.route("noise_source", "vna" if self.receiver_in_vna else "receiver")

    def land(self, place: Place, again: bool = False) -> None:
        if place == self._landed and not again:
            return
        self._before_moving()
        if place.site:
            self.prober.step(place.site)
            self.prober.contact()
        elif self._twin:
            self._twin.land(place.structure)
        elif not self._replay:
            name = place.structure.replace("cal_", "calibration ")
            self.observer.ask(f"The bias is off. Land the probes on the {name}")
        self._landed = place

    def lift(self, by_prober: bool) -> None:
        self._before_moving()
        if by_prober:
            self.prober.separate()
        elif self._twin:
            self._twin.lift()
        elif not self._replay:
            self.observer.ask("The bias is off. Lift the probes")

    def operate(self, task: Task) -> None:
        """Have the operator do something, and return when it is done."""
        if self._twin:
            self._twin.operate(task.action, task.values)
        elif not self._replay:
            self.observer.ask(task.text)

    def choose(self, question: str, choices: Sequence[str]) -> str | None:
        """The operator's choice. None where nobody is there, as in a rehearsal."""
        return None if self._twin or self._replay else self.observer.choose(question, choices)

    def by_hand(self, place: Place) -> bool:
        """Whether the operator lands the probes there, and so is at the bench."""
        return place.site is None or not cast(Driver, self.prober).needs_address

    def release(self) -> list[str]:
        """Give back the settings that the drivers borrowed. Returns a warning for each failure."""
        warnings = []
        for role, instrument in (self.instruments | self._idle).items():
            try:
                instrument.release()
            except Exception as error:
                warnings.append(f"the {role} did not get its own settings back: {error}")
        return warnings

    def harm(self) -> list[str]:
        """What has been done to a simulated device that would destroy a real one."""
        with suppress(OSError):  # a served bench may be gone
            return self._twin.damage() if self._twin else []
        return []

    def close(self) -> None:
        for link in self._links.values():
            link.close()
        if self._recorder:
            self._recorder.close()
            if self._recorder.failure:
                self.observer.warning(f"the trace is incomplete: {self._recorder.failure}")

    def _before_moving(self) -> None:
        for role, smu in self.smus.items():
            if smu.state().on:
                raise RunError(f"the probes may not move: {role} is on")
        self._landed = None


def _resource_manager(library: str) -> Any:
    import pyvisa

    try:
        return pyvisa.ResourceManager(library)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot load the VISA library '{library}': {error}") from None
