"""Applying, reading and removing the bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl import units
from labctl.errors import RunError
from labctl.run.station import Station
from labctl.sequence.plan import Plan, Sweep, compliance
from labctl.sequence.schema import Bias, TerminalLimits
from labctl.terminals import Terminal
from labctl_drivers.roles import Clock, DcReading, Quantity, Smu

QUANTITIES: dict[str, Quantity] = {"V": "voltage", "A": "current"}
CURRENT_RAMP_STEPS = 10
# A voltage at the probe tips this close to the one asked needs no more correction.
VOLTAGE_TOLERANCE = 2e-5
MAX_CORRECTIONS = 8
# An SMU that holds a limit exactly reads a little to either side of it.
READING_MARGIN = 0.01


class LimitExceeded(RunError):
    pass


def ramp(smu: Smu, target: float, pace: Bias, clock: Clock) -> None:
    """From the level that the instrument reports."""
    state = smu.state()
    span = abs(target - state.level)
    if span == 0:
        return
    largest = max(abs(target), abs(state.level))
    step = pace.ramp_step if state.quantity == "voltage" else largest / CURRENT_RAMP_STEPS
    for level in np.linspace(state.level, target, max(1, math.ceil(span / step - 1e-9)) + 1)[1:]:
        smu.set_level(float(level))
        clock.sleep(pace.ramp_delay)


@dataclass
class _Supply:
    terminal: Terminal
    smu: Smu
    limits: TerminalLimits
    resistance: float  # between the SMU's sense point and the probe tip
    unit: str = "V"
    asked: float = 0.0
    drop: float = 0.0  # added to the level to meet the resistance

    def read(self) -> DcReading:
        """As at the probe tip."""
        at_smu = self.smu.measure()
        drop = at_smu.current * self.resistance if self.resistance else 0.0
        return DcReading(at_smu.voltage - drop, at_smu.current, at_smu.flags)


class BiasControl:
    """The input terminal comes up first and goes down last."""

    def __init__(self, station: Station, plan: Plan) -> None:
        self._clock, self._pace = station.clock, plan.sequence.bias
        self._supplies = [
            _Supply(t, station.smus[t.role], plan.limits(t), station.bench.roles[t.role].resistance)
            for t in plan.terminals
        ]

    def switch_on(self, sweep: Sweep) -> None:
        """Both outputs on at zero, with the compliance set first."""
        for supply, unit, levels in zip(
            self._supplies, sweep.units, zip(*sweep.levels, strict=True), strict=True
        ):
            supply.unit, supply.asked, supply.drop = unit, 0.0, 0.0
            largest = max(map(abs, levels))
            if unit == "V" and supply.resistance:
                headroom = supply.resistance * supply.limits.current
                largest = min(largest + headroom, max(map(abs, supply.limits.voltage)))
            supply.smu.configure(QUANTITIES[unit], compliance(unit, levels, supply.limits), largest)
        for supply in self._supplies:
            supply.smu.set_output(True)

    def switch_off(self) -> None:
        self._remove_corrections()
        for supply in reversed(self._supplies):
            ramp(supply.smu, 0.0, self._pace, self._clock)
        for supply in reversed(self._supplies):
            supply.smu.set_output(False)

    def apply(self, levels: Sequence[float], settle: float) -> None:
        self._remove_corrections()
        # Whatever lowers the current moves first, so the path between two safe points is safe.
        polarity = math.copysign(1, levels[-1] or self._supplies[-1].asked)
        moves = list(zip(self._supplies, levels, strict=True))
        if self._supplies[-1].asked:
            moves.sort(key=lambda move: polarity * (move[1] - move[0].asked) >= 0)
        for supply, level in moves:
            ramp(supply.smu, level, self._pace, self._clock)
            supply.asked = level
        self._clock.sleep(settle)
        for _ in range(MAX_CORRECTIONS):
            if not any([self._correct(supply) for supply in self._supplies]):  # noqa: C419
                break

    def read(self) -> tuple[dict[str, float], list[str]]:
        """The bias at the probe tips, and its flags."""
        bias: dict[str, float] = {}
        flags: list[str] = []
        for supply in self._supplies:
            reading = supply.read()
            bias[supply.terminal.voltage] = reading.voltage
            bias[supply.terminal.current] = reading.current
            flags += reading.flags
            missed = abs(reading.voltage - supply.asked) > 1e-3 + 2e-3 * abs(supply.asked)
            if supply.unit == "V" and missed:
                flags.append("bias_not_reached")
            _check_limits(supply, reading)
        for supply in self._supplies:
            name = supply.terminal.voltage if supply.unit == "V" else supply.terminal.current
            bias[f"{name}_set"] = supply.asked
        return bias, flags

    def _correct(self, supply: _Supply) -> bool:
        """Raise the level by the drop in the cables. False once nothing more can be gained."""
        if supply.unit != "V" or not supply.resistance:
            return False
        reading = supply.read()
        _check_limits(supply, reading)
        if reading.flags:
            return False
        # The SMU itself never passes the limit: if the current stopped, the device would see it.
        level = float(
            np.clip(supply.asked + reading.current * supply.resistance, *supply.limits.voltage)
        )
        if abs(level - supply.asked - supply.drop) < VOLTAGE_TOLERANCE:
            return False
        ramp(supply.smu, level, self._pace, self._clock)
        supply.drop = level - supply.asked
        return True

    def _remove_corrections(self) -> None:
        for supply in self._supplies:
            if supply.drop:
                ramp(supply.smu, supply.asked, self._pace, self._clock)
                supply.drop = 0.0


def _check_limits(supply: _Supply, reading: DcReading) -> None:
    limits, slack = supply.limits, 1 + READING_MARGIN
    margin = READING_MARGIN * (limits.voltage[1] - limits.voltage[0])
    for value, unit, low, high in (
        (reading.voltage, "V", limits.voltage[0] - margin, limits.voltage[1] + margin),
        (abs(reading.current), "A", 0, limits.current * slack),
        (abs(reading.voltage * reading.current), "W", 0, limits.power or math.inf),
    ):
        if value < low or value > high:
            name = supply.terminal.name
            raise LimitExceeded(f"the {name} reads {units.show(value, unit)}, past limits.{name}")
