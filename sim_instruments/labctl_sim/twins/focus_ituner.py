"""Focus CCMT-1808 iTuner, with either of the two firmwares whose replies have been logged."""

import cmath
import math
import re
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from labctl_sim import timing
from labctl_sim.circuit.tuner import (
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
from labctl_sim.twins.base import Commands, Twin, Wiring, dispatch
from labctl_sim.twins.motors import anywhere

PROMPT = "CCMT->"
CALIBRATIONS = tuple(range(1000, 18001, 1000))  # MHz; their ids count from 1
_HEAD = (
    "Model: CCMT-1808",
    "SN#: 0",
    f"Fmin:{TUNER_BAND[0] / 1e6:.2f}MHz,Fmax:{TUNER_BAND[1] / 1e6:.2f}MHz,"
    f"CrossOver:{CROSSOVER / 1e6:.2f}MHz,",
)


class Unit(NamedTuple):
    """A tuner's firmware and mechanics."""

    firmware: str
    step: float  # m, of the carriage
    travel: Position

    @property
    def verbose(self) -> bool:
        """Whether it echoes from power-on, and reports success as well as failure."""
        return self.firmware != "1.19"

    @property
    def scale(self) -> tuple[float, ...]:
        """For each axis, the modelled slide screw's steps in one of this unit's."""
        return self.step / STEP, TRAVEL[1] / self.travel[1], TRAVEL[2] / self.travel[2]

    def configuration(self) -> tuple[str, ...]:
        """The numbers beside the limits are this twin's own."""
        size, limit = f"{self.step * 1e6:.2f} um/step", dict(enumerate(self.travel, 1))
        if self.firmware == "1.19":
            rows = (f"#{n}\t{n}\t{limit[n]}" for n in (1, 2, 3))
            return (*_HEAD, f"Step Size: {size}", "Axis#\tMotor#\tLimit", *rows)
        return (
            *_HEAD,
            f"Step Size = {size}",
            "Axis#\tMotor#\tInit\tTop\tSteps\tBLash\tCtrl\tLimit\tCurrent\tDirec",
            *(f"#{n}\t{n}\t400\t3000\t200\t20\t1\t{limit[n]}\t80\t0" for n in (1, 3, 2)),
            "",
            "Axis#\tMotor#\tJerk\tStepOUT\tHoldCur\tWiggle",
            *(f"#{n}\t{n}\t10\t50\t0\t0" for n in (1, 3, 2)),
            "",
        )


LOGGED = (Unit("1.19", STEP, TRAVEL), Unit("ProTuner4_UNI_V55", 25.4e-6, (7380, 7415, 7675)))
PRESET = Unit("ProTuner4_UNI_V55", STEP, TRAVEL)


class FocusITuner(Twin):
    """A Focus iTuner. Handlers return the lines of their reply, or raise ValueError to refuse."""

    roles = ("tuner",)
    terminator = re.compile(b"\r\n?")

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        station.tuner_position = self.position
        self._origin = self._target = HOME
        self._start = self._end = self._homed = 0.0
        self._unit = PRESET
        if firmware := self.options.get("firmware"):
            units = {unit.firmware: unit for unit in LOGGED}
            if firmware not in units:
                raise ValueError(f"the firmware of a focus_ituner is {' or '.join(units)}")
            self._unit = units[str(firmware)]
        self._echo = self._unit.verbose
        self._count = 0
        self._loaded: float | None = None  # frequency of the stored calibration in use
        self._commands: Commands = {
            r"CONFIG\?": lambda: self._unit.configuration(),
            r"INIT(?: 0)?|RESET": self._home,
            r"INIT\?": lambda: [f"INIT: 0x{7 * (self.now() < self._homed):02X}"],
            r"POS((?: [123] \d+){1,3})": self._set_axes,
            r"POS\?": lambda: ["POS: A1={} A2={} A3={}".format(*self._counters())],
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

    def leave_used(self, random: Generator) -> None:
        self._unit = LOGGED[random.integers(len(LOGGED))]
        self._echo = self._unit.verbose and random.random() < 0.5
        self._count = int(random.integers(1000))
        self._load(1 + int(random.integers(len(CALIBRATIONS))))
        self._origin = self._target = self._own_steps(anywhere(random))
        match random.choice(["at rest", "moving", "homing", "switched off and on"]):
            case "moving":
                self._move(self._own_steps(anywhere(random)))
            case "homing":
                self._home()
            case "switched off and on":
                self._homed = math.inf

    def position(self) -> Position:
        """Where the modelled slide screw is now."""
        axes = zip(self._axes(), self._unit.scale, strict=True)
        return tuple(round(steps * scale) for steps, scale in axes)

    def _own_steps(self, position: Position) -> Position:
        axes = zip(position, self._unit.scale, self._unit.travel, strict=True)
        return tuple(min(round(steps / scale), limit) for steps, scale, limit in axes)

    def _counters(self) -> Position:
        """They start from zero at power-on, wherever the axes are."""
        return HOME if self._homed == math.inf else self._axes()

    def _axes(self) -> Position:
        """A measurement that does not wait sees them on their way."""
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
                command = " ".join(line.upper().split())
                lines += dispatch(self._commands, command, ValueError("unknown command")) or ()
                if self._unit.verbose:
                    lines.append(f"Result=0 ID#{self._count}")
            except ValueError:
                lines.append(f"Result=-1 ID#{self._count}")
        self.send("\r\n".join([*lines, PROMPT]).encode("latin-1"))

    def _set_echo(self, state: str) -> None:
        self._echo = state == "ON"

    def _move(self, target: Position, extra: float = 0.0) -> None:
        if self.now() < self._end:
            raise ValueError("still moving")
        if any(steps > limit for steps, limit in zip(target, self._unit.travel, strict=True)):
            raise ValueError("beyond the limit")
        if self.station.tuner_stuck:
            target = self._target
        self._origin, self._target = self._target, target
        if target != self._origin:
            self.station.tuner_moved()
        carriage, *probes = (abs(b - a) for a, b in zip(self._origin, target, strict=True))
        self._start = self.now()
        seconds = timing.tuner_move(carriage * self._unit.step, max(probes))
        self._end = self._start + seconds + extra
        self.send(f"\r\nJOB #{self._count} completed\r\n{PROMPT}".encode(), at=self._end)

    def _home(self) -> None:
        self._move(HOME, timing.TUNER_HOMING)
        self._homed = self._end

    def _set_axes(self, pairs: str) -> None:
        if self._homed == math.inf:
            raise ValueError("not homed")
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
        probes = shunt(slide_screw(f, position, self.station.front.real_tuner), 0.0)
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
        carriage = round(turns % 1 * LIGHT / (2 * frequency) / STEP)
        self._move(self._own_steps((carriage, *probes[1:])))

    def _gamma(self) -> list[str]:
        s = self._own_s(self.position())
        loss = 10 * math.log10((1 - abs(s[0, 0]) ** 2) / abs(s[1, 0]) ** 2)
        return [f"{self._frequency() / 1e6:.2f}MHz Gamma: {_polar(s[0, 0])} Loss: {loss:.3f}dB"]

    def _s_parameters(self) -> list[str]:
        return ["SPAR: " + " ".join(map(_polar, self._own_s(self.position()).ravel()))]


def _polar(value: complex) -> str:
    return f"{abs(value):.4f} {math.degrees(cmath.phase(value)):.2f}"
