"""Focus CCMT-1808 iTuner, with the firmware that echoes commands and reports a result."""

import cmath
import math
import re
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from labctl_sim import timing
from labctl_sim.circuit.frontend import (
    CROSSOVER,
    HOME,
    LIGHT,
    STEP,
    TRAVEL,
    TUNER_BAND,
    Position,
    slide_screw,
)
from labctl_sim.circuit.waves import Complex, connect, line, shunt
from labctl_sim.station import Station
from labctl_sim.twins.base import Twin, Wiring

PROMPT = "CCMT->"
CALIBRATIONS = tuple(range(1000, 18001, 1000))  # MHz; their ids count from 1
CONFIGURATION = (
    "Model: CCMT-1808",
    "SN#: 0",
    f"Step Size: {STEP * 1e6:.2f} um/step",
    f"Fmin:{TUNER_BAND[0] / 1e6:.2f}MHz,Fmax:{TUNER_BAND[1] / 1e6:.2f}MHz,"
    f"CrossOver:{CROSSOVER / 1e6:.2f}MHz,",
    "Axis#\tType\tLimit",
    *(f"#{n}\t{kind}\t{top}" for n, kind, top in zip((1, 2, 3), "XYY", TRAVEL, strict=True)),
)


class FocusITuner(Twin):
    """Handlers return the lines of their reply, and raise ValueError to refuse."""

    roles = ("tuner",)
    terminator = re.compile(b"\r\n?")

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        station.tuner_position = self.position
        self._origin = self._target = HOME
        self._start = self._end = self._homed = 0.0
        self._echo = True
        self._count = 0
        self._loaded: float | None = None  # frequency of the stored calibration in use
        commands: dict[str, Callable[..., list[str] | tuple[str, ...] | None]] = {
            r"CONFIG\?": lambda: CONFIGURATION,
            r"INIT(?: 0)?|RESET": self._home,
            r"INIT\?": lambda: [f"INIT: 0x{7 * (self.now() < self._homed):02X}"],
            r"POS((?: [123] \d+){1,3})": self._set_axes,
            r"POS\?": lambda: ["POS: A1={} A2={} A3={}".format(*self.position())],
            r"STATUS\?": lambda: [f"STATUS: 0x{self._moving_axes():04X}"],
            r"ECHO (ON|OFF)": self._set_echo,
            r"MODE (?:SOURCE|LOAD)": lambda: None,
            r"DIR": lambda: [f"{n}\t{mhz:.2f}MHz" for n, mhz in enumerate(CALIBRATIONS, 1)],
            r"LOADFREQ (\S+)": lambda mhz: self._load(CALIBRATIONS.index(float(mhz)) + 1),
            r"LOADCAL (\d+)": lambda number: self._load(int(number)),
            r"TUNETO (\S+) (\S+)": self._tune,
            r"GAMMA\?": self._gamma,
            r"SPAR\?": self._s_parameters,
        }
        self._commands = [(re.compile(pattern), act) for pattern, act in commands.items()]

    def position(self) -> Position:
        """Where the axes are now: a measurement that does not wait sees them on their way."""
        now = self.clock.now()
        if now >= self._end:
            return self._target
        share = (now - self._start) / (self._end - self._start)
        axes = zip(self._origin, self._target, strict=True)
        return tuple(a + int((b - a) * share) for a, b in axes)

    def connect(self) -> None:
        self.clear()
        self.send(f"Focus Microwaves iTuner\r\n{PROMPT}".encode())

    def clear(self) -> None:
        """A socket has no device clear: only what has already arrived can be thrown away."""
        later = [message for message in self.outbox if message.ready > self.clock.now()]
        super().clear()
        self.outbox.extend(later)

    def execute(self, line: str) -> None:
        lines = [line] if self._echo else []
        if line:
            self._count += 1
            try:
                lines += [*self._dispatch(line), f"Result=0 ID#{self._count}"]
            except ValueError:
                lines.append(f"Result=-1 ID#{self._count}")
        self.send("\r\n".join([*lines, PROMPT]).encode("latin-1"))

    def _dispatch(self, line: str) -> list[str]:
        for pattern, act in self._commands:
            if match := pattern.fullmatch(" ".join(line.upper().split())):
                return list(act(*match.groups()) or ())
        raise ValueError("unknown command")

    def _set_echo(self, state: str) -> None:
        self._echo = state == "ON"

    def _move(self, target: Position, extra: float = 0.0) -> None:
        if self.now() < self._end:
            raise ValueError("still moving")
        if any(steps > limit for steps, limit in zip(target, TRAVEL, strict=True)):
            raise ValueError("beyond the limit")
        if self.station.tuner_stuck:
            target = self._target
        self._origin, self._target = self._target, target
        if target != self._origin:
            self.station.tuner_moved()
        carriage, *probes = (abs(b - a) for a, b in zip(self._origin, target, strict=True))
        self._start = self.now()
        self._end = self._start + timing.tuner_move(carriage * STEP, max(probes)) + extra
        self.send(f"\r\nJOB #{self._count} completed\r\n{PROMPT}".encode(), at=self._end)

    def _home(self) -> None:
        self._move(HOME, timing.TUNER_HOMING)
        self._homed = self._end

    def _set_axes(self, pairs: str) -> None:
        numbers, target = [int(word) for word in pairs.split()], list(self._target)
        for axis, steps in zip(numbers[::2], numbers[1::2], strict=True):
            target[axis - 1] = steps
        self._move(tuple(target))

    def _moving_axes(self) -> int:
        if self.now() >= self._end:
            return 0
        return sum(1 << n for n in range(3) if self._origin[n] != self._target[n]) or 1

    def _load(self, number: int) -> None:
        if not 1 <= number <= len(CALIBRATIONS):
            raise ValueError("no such calibration")
        self._loaded = CALIBRATIONS[number - 1] * 1e6

    def _frequency(self) -> float:
        if self._loaded is None:
            raise ValueError("no calibration is loaded")
        return self._loaded

    def _own_s(self, position: Position) -> Complex:
        """Of the tuner alone, with port 1 towards the device."""
        f, near = np.array([self._frequency()]), position[0] * STEP / LIGHT
        far = TRAVEL[0] * STEP / LIGHT - near
        probes = shunt(slide_screw(f, position), 0.0)
        return connect(line(f, near, 0.0, 0.0), probes, line(f, far, 0.0, 0.0)).s[0]

    def _tune(self, magnitude: str, degrees: str) -> None:
        frequency = self._frequency()
        axis = 1 if frequency < CROSSOVER else 2

        def inserted(depth: float) -> Position:
            return (0, round(depth), 0) if axis == 1 else (0, 0, round(depth))

        def excess(depth: float) -> float:
            return abs(self._own_s(inserted(depth))[0, 0]) - float(magnitude)

        probes = inserted(brentq(excess, 0, TRAVEL[axis], xtol=0.5))  # raises if out of reach
        turns = (cmath.phase(self._own_s(probes)[0, 0]) - math.radians(float(degrees))) / math.tau
        self._move((round(turns % 1 * LIGHT / (2 * frequency) / STEP), *probes[1:]))

    def _gamma(self) -> list[str]:
        s = self._own_s(self.position())
        loss = 10 * math.log10((1 - abs(s[0, 0]) ** 2) / abs(s[1, 0]) ** 2)
        return [f"{self._frequency() / 1e6:.2f}MHz Gamma: {_polar(s[0, 0])} Loss: {loss:.3f}dB"]

    def _s_parameters(self) -> list[str]:
        return ["SPAR: " + " ".join(map(_polar, self._own_s(self.position()).ravel()))]


def _polar(value: complex) -> str:
    return f"{abs(value):.4f} {math.degrees(cmath.phase(value)):.2f}"
