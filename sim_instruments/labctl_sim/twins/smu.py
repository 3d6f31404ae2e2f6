"""What any source-measure channel does, whatever its command set."""

import math
from collections.abc import Sequence

from labctl_sim.circuit.dc import Quantity, Source, Terminal, settle
from labctl_sim.station import Station
from labctl_sim.twins.base import Wiring

# Rms, at one line cycle of integration.
RELATIVE_NOISE = 2e-5
VOLTAGE_NOISE = 10e-6
CURRENT_NOISE = 10e-12


class SmuChannel:
    """A channel with no role has nothing connected to it."""

    def __init__(self, station: Station, role: str | None) -> None:
        self._station = station
        self._role = role
        self._scatter = station.scatter(role or "spare")
        self._source: Source | None = None

    def apply(self, on: bool, quantity: Quantity, level: float, limit: float, remote: bool) -> None:
        lead = 0.0 if remote else self._station.setup.lead_resistance.get(self._role or "", 0.0)
        self._source = Source(quantity, level, limit, lead) if on else None
        if self._role:
            self._station.sources[self._role] = self._source

    def terminal(self) -> Terminal:
        if self._role:
            return self._station.terminals()[self._role]
        return settle(self._source, lambda voltage: 0.0)

    def read(self, nplc: float) -> tuple[float, float]:
        """Voltage and current."""
        terminal = self.terminal()
        dv, di = (self._scatter((2,)) / math.sqrt(nplc)).tolist()
        return (
            terminal.voltage + dv * math.hypot(VOLTAGE_NOISE, RELATIVE_NOISE * terminal.voltage),
            terminal.current + di * math.hypot(CURRENT_NOISE, RELATIVE_NOISE * terminal.current),
        )

    def outputs_on(self, name: str) -> list[str]:
        """By its role, or by `name` if it has none."""
        return [self._role or name] if self._source else []


def wired_channels(
    station: Station, wiring: Wiring, numbers: Sequence[int]
) -> dict[int, SmuChannel]:
    """Every channel of a mainframe, each with the role whose option `channel` names it."""
    wired = {spec.options.get("channel", 1): role for role, spec in wiring.items()}
    if len(wired) < len(wiring) or not set(wired) <= set(numbers):
        model = next(iter(wiring.values())).model
        span = f"{numbers[0]} to {numbers[-1]}"
        raise ValueError(f"each role of a {model} needs its own channel, from {span}")
    return {number: SmuChannel(station, wired.get(number)) for number in numbers}
