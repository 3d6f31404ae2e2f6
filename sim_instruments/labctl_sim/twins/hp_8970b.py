"""HP 8970B noise figure meter, in its uncalibrated modes. It also drives the noise source.

A real one talks when it is addressed. This one sends each triggered reading as it is made,
which to a controller that reads once after `T2` is the same.
"""

import math
import re

from labctl_sim import timing
from labctl_sim.station import Station
from labctl_sim.twins.base import Twin, Wiring

BAND = (10, 1600)  # MHz
BANDWIDTH = 4e6
BLANK, OUT_OF_RANGE, BAD_CODE = 0, 35, 40

# Estimates, in seconds.
INTEGRATION = 64e-3  # for each of the readings that are smoothed
OVERHEAD = 100e-3  # tuning and arithmetic, for each trigger

_CODE = re.compile(r"FR(\d+(?:\.\d*)?)EN|[A-Z][A-Z\d]|.")


def _error(code: int) -> str:
    return f"+900{code:02d}E+06"


class Hp8970B(Twin):
    roles = ("receiver",)

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._scatter = station.scatter("receiver")
        self._error: int | None = None  # there is no queue: it shows in the next reading
        self._preset()
        self._free_running = False

    def outputs_on(self) -> list[str]:
        pulsing = self._mode == "M1" and self._free_running
        return ["noise_source"] if pulsing or self._mode in ("N6", "VH") else []

    def execute(self, line: str) -> None:
        for match in _CODE.finditer(line.upper().replace(" ", "")):
            if match[1] is None:
                self._do(match[0])
            elif BAND[0] <= float(match[1]) <= BAND[1]:
                self._megahertz = round(float(match[1]))
            else:
                self._error = OUT_OF_RANGE

    def refuse(self, line: str) -> None:
        """A trigger is still answered, since that is how an error is reported."""
        self._error = BAD_CODE
        if "T2" in line.upper():
            self._trigger()

    def _preset(self) -> None:
        self._megahertz, self._mode, self._smoothing = 30, "M1", 1
        self._all_fields, self._free_running = False, True

    def _do(self, code: str) -> None:
        if code in ("M1", "N5", "N6", "VH", "VC"):
            self._mode = code
        elif code in ("H0", "H1"):
            self._all_fields = code == "H1"
        elif code in ("T0", "T1"):
            self._free_running = code == "T0"
        elif code == "T2":
            self._trigger()
        elif re.fullmatch(r"F\d", code):
            self._smoothing = 2 ** int(code[1])
        elif code == "PR":
            self._preset()
        elif code not in ("RH", "IH", "R0", "I0", "Q0", "Q1"):  # its gain has no ranges
            self._error = BAD_CODE

    def _trigger(self) -> None:
        self.occupy(OVERHEAD + timing.RECEIVER_RETUNE + self._smoothing * INTEGRATION)
        error, self._error = self._error, None
        result = self._result() if error is None else _error(error)
        fields = [f"{self._megahertz:+06d}E+06", _error(BLANK), result]
        self.send(",".join(fields if self._all_fields else fields[2:]).encode() + b"\r\n")

    def _result(self) -> str:
        """In dB above 290 K, as five digits."""
        if self._mode not in ("N5", "N6"):
            return _error(BLANK)
        power = self.station.noise_powers((self._megahertz * 1e6,))[self._mode == "N6"][0]
        error = self._scatter((1,))[0] / math.sqrt(BANDWIDTH * INTEGRATION * self._smoothing)
        digits = round(10_000 * math.log10(power * (1 + error)))
        return f"{digits:+06d}E-03" if abs(digits) < 90_000 else _error(BLANK)
