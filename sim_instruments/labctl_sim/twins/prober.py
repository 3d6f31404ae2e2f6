"""What the probe stations' twins share: moves that take time, and refusals with a code."""

import re
from collections.abc import Callable

from labctl_sim import timing
from labctl_sim.station import Station
from labctl_sim.twins.base import CommandError, Twin, Wiring

ZERO_CELSIUS = 273.15
CHUCK_RANGE = (-60.0, 300.0)  # Celsius; assumed, as is usual for a thermal chuck
CONTACT_HEIGHT = 10000.0  # um
SEPARATION = 300.0  # um below it
NUMBER = r"([-+]?\d+(?:\.\d*)?)"

Commands = dict[str, Callable[..., str | None]]


class ProberTwin(Twin):
    """A command is answered when its move has ended."""

    roles = ("prober",)
    unknown_command: int  # the error codes
    out_of_bounds: int

    def __init__(self, station: Station, wiring: Wiring, commands: Commands) -> None:
        super().__init__(station, wiring)
        self.on_socket = wiring[self.role].address.upper().endswith("SOCKET")
        self._commands = [(re.compile(pattern, re.I), act) for pattern, act in commands.items()]

    def connect(self) -> None:
        if self.on_socket:
            self.clear()  # what was meant for an earlier connection is gone

    def answer(self, command: str) -> tuple[int, str]:
        for pattern, act in self._commands:
            if match := pattern.fullmatch(command):
                try:
                    return 0, act(*match.groups()) or ""
                except CommandError as error:
                    return error.code, error.text
        return self.unknown_command, "No such command"

    def separate(self) -> None:
        if self.station.in_contact:
            self.station.separate()
            self.occupy(timing.PROBE_LIFT)

    def contact(self) -> None:
        if not self.station.in_contact:
            self.station.land_here()
            self.occupy(timing.PROBER_CONTACT)

    def step(self, column: str, row: str, subsite: str | None) -> None:
        try:
            self.station.step(int(column), int(row), int(subsite or 0))
        except ValueError:
            raise CommandError(self.out_of_bounds, "The site is not on the map") from None
        self.occupy(timing.PROBER_STEP)

    def set_celsius(self, celsius: str) -> None:
        if not CHUCK_RANGE[0] <= float(celsius) <= CHUCK_RANGE[1]:
            raise CommandError(self.out_of_bounds, "The temperature is out of range")
        self.station.set_chuck_target(float(celsius) + ZERO_CELSIUS)

    def celsius(self) -> str:
        return f"{self.station.chuck_temperature() - ZERO_CELSIUS:.2f}"

    def target_celsius(self) -> str:
        return f"{self.station.chuck_target - ZERO_CELSIUS:.2f}"

    def height(self) -> float:
        return CONTACT_HEIGHT - (0.0 if self.station.in_contact else SEPARATION)
