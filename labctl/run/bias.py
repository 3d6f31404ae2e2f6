"""Applying, reading and removing the bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from labctl import units
from labctl.devices.terminals import CONTROL, OUTPUT, Terminal
from labctl.errors import RunError
from labctl.run.station import Station
from labctl.sequence.actions import Levels
from labctl.sequence.levels import current_ranges
from labctl.sequence.needs import smu_settings
from labctl.sequence.plan import Plan
from labctl.sequence.schema import Bias, TerminalLimits
from labctl_drivers.roles import Clock, DcReading, Smu

CURRENT_RAMP_STEPS = 10
# A voltage at the probe tips this close to the one asked needs no more correction.
VOLTAGE_TOLERANCE = 2e-5
MAX_CORRECTIONS = 8
# An SMU that holds a limit exactly reads a little to either side of it.
READING_MARGIN = 0.01
# Changes smaller than these are the SMU's noise, not settling.
STEADY_VOLTAGE, STEADY_CURRENT = 1e-3, 10e-9
STEADY_INTERVAL = 0.05  # s, the least between the readings that are compared


class LimitExceeded(RunError):
    """A reading is past a limit of the sequence."""


def ramp(smu: Smu, target: float, pace: Bias, clock: Clock) -> None:
    """Take an SMU to `target` in small steps, from the level that the instrument reports."""
    state = smu.state()
    span = abs(target - state.level)
    if span == 0 or not state.on:
        return
    largest = max(abs(target), abs(state.level))
    step = pace.ramp_step if state.quantity == "voltage" else largest / CURRENT_RAMP_STEPS
    for level in np.linspace(state.level, target, max(1, math.ceil(span / step - 1e-9)) + 1)[1:]:
        smu.set_level(float(level))
        clock.sleep(pace.ramp_delay)


@dataclass
class _Supply:
    """The SMU on one terminal, with its limits and what it has been asked for."""

    terminal: Terminal
    smu: Smu
    limits: TerminalLimits
    resistance: float  # between the SMU's sense point and the probe tip
    unit: str = "V"
    asked: float = 0.0
    drop: float = 0.0  # added to the level to meet the resistance
    ranges: Sequence[float] = ()  # of a forced current
    largest: float = 0.0  # the level that its source range is set for

    def range_for(self, level: float) -> float:
        fitting = (top for top in self.ranges if level and top >= abs(level))
        return min(fitting, default=self.largest)

    def read(self) -> DcReading:
        """As at the probe tip, and checked against the limits."""
        at_smu = self.smu.measure()
        drop = at_smu.current * self.resistance if self.resistance else 0.0
        reading = DcReading(at_smu.voltage - drop, at_smu.current, at_smu.flags)
        _check_limits(self, reading)
        return reading


class BiasControl:
    """Sets and reads a device's bias within its limits.

    Levels and readings are in the order of the plan's terminals. Its `order` says which is first.
    """

    def __init__(self, station: Station, plan: Plan) -> None:
        self._clock, self._pace = station.clock, plan.sequence.bias
        self._supplies = [
            _Supply(t, station.smus[role], plan.limits(t), station.bench.roles[role].resistance)
            for t, role in ((terminal, plan.role(terminal)) for terminal in plan.terminals)
        ]
        self._watched = plan.terminals.index(plan.watched) if plan.watched else None
        self._gate = self._supplies[CONTROL] if plan.kind.on_at_zero else None
        self._up = sorted(self._supplies, key=lambda supply: plan.order.index(supply.terminal))
        self._settings = partial(smu_settings, plan, station.bench)
        self._sweep = Levels((), ())
        self.found: tuple[float, ...] | None = None  # the levels at which a search last succeeded

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(supply.asked for supply in self._supplies)

    def switch_on(self, levels: Levels, first: Sequence[float] | None = None) -> None:
        """All outputs on at zero, with the compliance set first.

        A forced current gets the range for its level in `first`, by default the sweep's first.
        """
        self.found, self._sweep = None, levels
        for i, supply in enumerate(self._supplies):
            supply.unit, supply.asked, supply.drop = levels.units[i], 0.0, 0.0
            quantity, compliance, supply.largest = self._settings(levels, i)
            supply.ranges = current_ranges(levels, i)
            supply.largest = supply.range_for((first or levels.rows[0])[i])
            supply.smu.configure(quantity, compliance, supply.largest)
        for supply in self._up:
            supply.smu.set_output(True)

    def to_zero(self) -> None:
        """Takes no reading, so it works while a reading is past a limit."""
        for supply in reversed(self._up):
            ramp(supply.smu, 0.0, self._pace, self._clock)
            supply.asked = supply.drop = 0.0

    def switch_off(self) -> None:
        self.to_zero()
        for supply in reversed(self._up):
            supply.smu.set_output(False)

    def apply(self, levels: Sequence[float], settle: float) -> None:
        if any(s.range_for(x) != s.largest for s, x in zip(self._supplies, levels, strict=True)):
            self.switch_off()  # a change of range makes an output overshoot
            self.switch_on(self._sweep, levels)
        self._remove_corrections()
        moves = sorted(zip(self._supplies, levels, strict=True), key=lambda m: self._up.index(m[0]))
        if self._watched is not None and (output := self._supplies[self._watched].asked):
            # Whatever lowers the current moves first, so the path between two safe points is safe.
            polarity = math.copysign(1, levels[self._watched] or output)
            moves.sort(key=lambda move: polarity * (move[1] - move[0].asked) >= 0)
        for supply, level in moves:
            if self._gate and supply is self._supplies[OUTPUT] and abs(level) > abs(supply.asked):
                _check_holds(self._gate, level)
            ramp(supply.smu, level, self._pace, self._clock)
            supply.asked = level
        self._clock.sleep(settle)
        for _ in range(MAX_CORRECTIONS):
            corrected = [self._correct(supply) for supply in self._supplies]
            if not any(corrected):
                break

    def readings(self) -> list[DcReading]:
        return [supply.read() for supply in self._supplies]

    def read_steady(self, interval: float) -> tuple[dict[str, float], list[str]]:
        """The bias at the probe tips and its flags, once two readings in a row agree."""
        if self._watched is None:
            return {}, []
        deadline, share = self._clock.now() + self._pace.steady_timeout, self._pace.steady / 100
        before = self._supplies[self._watched].read()
        while True:
            self._clock.sleep(max(interval, STEADY_INTERVAL))
            readings = self.readings()
            now = readings[self._watched]
            moving = abs(now.current - before.current) > share * abs(now.current) + STEADY_CURRENT
            moving |= abs(now.voltage - before.voltage) > share * abs(now.voltage) + STEADY_VOLTAGE
            if not moving or self._clock.now() >= deadline:
                break
            before = now
        bias: dict[str, float] = {}
        flags = ["not_settled"] if moving else []
        for supply, reading in zip(self._supplies, readings, strict=True):
            bias[supply.terminal.voltage] = reading.voltage
            bias[supply.terminal.current] = reading.current
            flags += reading.flags
            missed = abs(reading.voltage - supply.asked) > 1e-3 + 2e-3 * abs(supply.asked)
            if supply.unit == "V" and missed:
                flags.append("bias_not_reached")
        return bias, flags

    def _correct(self, supply: _Supply) -> bool:
        """Raise the level by the drop in the cables. False once nothing more can be gained."""
        if supply.unit != "V" or not supply.resistance:
            return False
        reading = supply.read()
        if reading.flags:
            return False
        # The SMU itself never passes the limit: if the current stopped, the device would see it.
        wanted = supply.asked + reading.current * supply.resistance
        level = float(np.clip(wanted, *supply.limits.voltage))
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


def _check_holds(gate: _Supply, drain: float) -> None:
    """A depletion gate that leaks too much to reach its level would leave the channel open."""
    if gate.unit == "V" and gate.asked * drain < 0 and "compliance" in gate.read().flags:
        name = gate.terminal.name
        raise LimitExceeded(f"the {name} is in compliance, and cannot hold the channel off")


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
