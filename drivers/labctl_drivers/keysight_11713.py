"""Keysight 11713 switch driver, working the input and output switches."""

from typing import Literal

from labctl_drivers.driver import check_choice, check_range
from labctl_drivers.link import Link
from labctl_drivers.scpi import COMMON, ScpiDriver


def switch_11713a(link: Link, channel: int, close: bool) -> None:
    """Twice, since it only listens and nothing would show that a write was lost."""
    for _ in range(2):
        link.write(f"{'A' if close else 'B'}{channel % 10}")  # 110 is S0


class Keysight11713(ScpiDriver):
    """Open (state B) is the VNA's path unless inverted. The coil supply is never changed."""

    name = "Keysight 11713"
    role = "switch"
    unconfirmed = (*COMMON, "A9, B9, A0 and B0 for S9 and S0 (11713A)")

    def __init__(
        self,
        link: Link,
        *,
        input: int = 109,
        output: int = 110,
        model: Literal["A", "B", "C"] = "C",
        invert_input: bool = False,
        invert_output: bool = False,
        settling_time: float = 0.05,
    ) -> None:
        check_choice("model", model, ("A", "B", "C"))
        channels = [*range(101, 111), *(range(201, 211) if model == "C" else ())]
        check_choice("input", input, channels)
        check_choice("output", output, channels)
        if input == output:
            raise ValueError(f"input and output must be different channels, not both {input}")
        check_choice("invert_input", invert_input, (False, True))
        check_choice("invert_output", invert_output, (False, True))
        check_range("settling_time", settling_time, 0, 10)
        super().__init__(link)
        self._input, self._output = input, output
        self._invert_input, self._invert_output = invert_input, invert_output
        self._listen_only = model == "A"
        self._settling_time = settling_time

    def connect(self) -> str:
        if self._listen_only:
            self.link.open()
            return "11713A (listen-only, identity not checked)"
        second_bank = max(self._input, self._output) > 200
        return self._identify("11713C" if second_bank else "11713[BC]")

    def make_safe(self) -> None:
        """Sends nothing: either path is passive once the RF and the noise source are off."""

    def release(self) -> None:
        """Sends nothing: no setting is borrowed."""

    def errors(self) -> list[str]:
        return [] if self._listen_only else super().errors()

    def status(self) -> dict[str, str]:
        if self._listen_only:
            return {}
        source = self._ask_bool(f"ROUT:CLOS? (@{self._input})") != self._invert_input
        load = self._ask_bool(f"ROUT:CLOS? (@{self._output})") != self._invert_output
        return {
            "input": "noise source" if source else "VNA",
            "output": "receiver" if load else "VNA",
        }

    def route(
        self, source: Literal["vna", "noise_source"], load: Literal["vna", "receiver"]
    ) -> None:
        check_choice("source", source, ("vna", "noise_source"))
        check_choice("load", load, ("vna", "receiver"))
        closed = {
            self._input: (source != "vna") != self._invert_input,
            self._output: (load != "vna") != self._invert_output,
        }
        for channel, close in closed.items():
            if self._listen_only:
                switch_11713a(self.link, channel, close)
            else:
                self._send(f"ROUT:{'CLOS' if close else 'OPEN'} (@{channel})")
        # The read-back shows what was commanded, not where the contacts are: wait as well.
        self.link.clock.sleep(self._settling_time)
        if not self._listen_only:
            for channel, close in closed.items():
                query = f"ROUT:CLOS? (@{channel})"
                if self._ask_bool(query) != close:
                    raise self._error(query, f"the switch did not {'close' if close else 'open'}")
