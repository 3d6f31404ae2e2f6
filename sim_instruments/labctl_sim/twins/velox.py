"""A Velox station, with the framing of its address. Its error codes are this twin's own."""

import re

from labctl_sim.station import Station
from labctl_sim.twins.base import Wiring
from labctl_sim.twins.prober import NUMBER, Commands, ProberTwin


class Velox(ProberTwin):
    """The worst case: no interlock keeps it from stepping in contact."""

    unknown_command = 1
    out_of_bounds = 2

    def __init__(self, station: Station, wiring: Wiring) -> None:
        commands: Commands = {
            r"MoveChuckContact(?: \d+)?": self.contact,
            r"MoveChuckSeparation(?: \d+)?": self.separate,
            r"StepNextDie (-?\d+) (-?\d+)(?: (\d+))?": self._step_die,
            r"ReadChuckStatus": lambda: f"15 16 0 0 T 1 {'C' if station.in_contact else 'S'} N",
            r"ReadMapPosition2": lambda: "{} {} 0 0 {} 1 1 1".format(*station.site),
            rf"SetHeaterTemp {NUMBER} C": self.set_celsius,
            r"GetHeaterTemp C": lambda: f"{self.celsius()} C 0",
            r"GetTargetTemp C": lambda: f"{self.target_celsius()} C",
            r"StopAllMovements": lambda: None,
        }
        super().__init__(station, wiring, commands)
        self._registered = False

    def connect(self) -> None:
        super().connect()
        self._registered = False

    def execute(self, line: str) -> None:
        if not self.on_socket:
            if line.upper() == "*IDN?":
                self._reply("FormFactor,Velox,SIMULATED,3.4")
            elif line:
                self._reply("{}: {}".format(*self.answer(line)))
        elif match := re.fullmatch(r"FCN=(\d+):RegisterProberApp:.+", line):
            self._registered = True
            self._reply(f"Rsp={match[1]}:0:1")
        elif self._registered and (match := re.fullmatch(r"Cmd=(\d+):(\w+):(.*)", line)):
            code, data = self.answer(f"{match[2]} {match[3]}".strip())
            self._reply(f"Rsp={match[1]}:{code}:{data}")

    def _reply(self, text: str) -> None:
        self.send(f"{text}\n".encode("latin-1"))

    def _step_die(self, column: str, row: str, subsite: str | None) -> str:
        self.step(column, row, subsite)
        return "{} {} {} 1".format(*self.station.site)
