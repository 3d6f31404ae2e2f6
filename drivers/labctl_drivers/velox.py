"""FormFactor (Cascade, SUSS) probe stations under Velox, over GPIB or its TCP message server."""

import re

from labctl_drivers.errors import WrongInstrument
from labctl_drivers.link import Link
from labctl_drivers.prober import Z_TIMEOUT, ZERO_CELSIUS, Height, Place, RemoteProber
from labctl_drivers.transport import is_socket

_MAKERS = "velox|form ?factor|cascade|suss|proberbench"
_REGISTER = "FCN=1:RegisterProberApp:labctl labctl 0"
_POLL = 0.25  # s


class Velox(RemoteProber):
    """The framing follows from the address. `StepFirstDie`, which clears bins, is never sent."""

    name = "Velox prober"
    unconfirmed = ("the maker's name in *IDN?", "the reply to RegisterProberApp")

    def __init__(self, link: Link, *, step_timeout: float = 6000.0) -> None:
        super().__init__(link, step_timeout)
        self._on_socket = is_socket(link.address)
        self._number = 1  # of the last message; 1 is the registration's

    def temperature(self) -> float:
        return self._ask_numbers("GetHeaterTemp C", 1)[0] + ZERO_CELSIUS

    def _greet(self, timeout: float) -> str:
        if not self._on_socket:
            identity = self.link.query("*IDN?", timeout)
            if re.match(r"\d+:", identity):
                raise self._unexpected("*IDN?", identity, "an identity")  # a late reply
            if not re.search(_MAKERS, identity, re.IGNORECASE):
                raise self._error("*IDN?", f"it identifies itself as {identity!r}", WrongInstrument)
            return identity
        reply = self.link.query(_REGISTER, timeout)
        if not (answer := re.match(r"Rsp=\d+:(-?\d+):?(.*)", reply)):
            cause = f"Velox would not answer {reply[:80]!r}"
            raise self._error(_REGISTER, cause, WrongInstrument)
        if int(answer[1]):
            raise self._error(_REGISTER, f"error {answer[1]}, {answer[2]}")
        return "Velox message server"

    def _exchange(self, command: str, timeout: float) -> tuple[int, str]:
        if self._on_socket:
            self._number = self._number + 1 if self._number < 999 else 2
            name, _, arguments = command.partition(" ")
            ours = f"Rsp={self._number}:"

            def answered(text: str) -> bool:
                """Reads past replies to earlier messages, and past notifications."""
                return ours in text or not re.match(r"Rsp=|Cmd=", text)

            reply = self.link.query(f"Cmd={self._number}:{name}:{arguments}", timeout, answered)
            answer = re.search(rf"{ours}(-?\d+):?(.*)", reply)
        else:
            reply = self.link.query(command, timeout)
            answer = re.match(r"(-?\d+):(.*)", reply)
        if answer is None:
            raise self._unexpected(command, reply, "a code and data")
        return int(answer[1]), answer[2].strip()

    def _go(self, height: Height) -> None:
        self._ask("MoveChuckContact" if height == "contact" else "MoveChuckSeparation", Z_TIMEOUT)

    def _step(self, place: Place) -> None:
        command = "StepNextDie {} {} {}".format(*place)
        self._ask(command, self._step_timeout)
        if self._height() != "separation":
            self.separate()
            raise self._error(command, "the station left separation height by itself")
        self._check_place(command, self._place(), place)

    def _height(self) -> Height:
        """Once no axis moves. The fourth field flags moving axes; the seventh is the height."""
        clock = self.link.clock
        deadline = clock.now() + Z_TIMEOUT
        while clock.now() < deadline:
            data = self._ask("ReadChuckStatus")
            if len(fields := data.split()) < 7:
                self._in_step = False
                raise self._unexpected("ReadChuckStatus", data, "seven fields or more")
            if fields[3] == "0":
                heights: dict[str, Height] = {"C": "contact", "S": "separation"}
                return heights.get(fields[6][0].upper(), "between")
            clock.sleep(_POLL)
        raise self._error("ReadChuckStatus", f"the chuck is still moving after {Z_TIMEOUT:g} s")

    def _place(self) -> Place:
        column, row, _, _, subdie = self._ask_numbers("ReadMapPosition2", 5)
        return int(column), int(row), max(int(subdie), 0)  # -1 in a map without sub-dies

    def _set_celsius(self, celsius: str) -> float:
        self._ask(f"SetHeaterTemp {celsius} C", Z_TIMEOUT)
        return self._ask_numbers("GetTargetTemp C", 1)[0]
