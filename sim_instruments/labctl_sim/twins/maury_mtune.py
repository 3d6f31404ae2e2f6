"""MTune's TCP server with one tuner on its load port. The error texts are this twin's own."""

import cmath
import math

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from labctl_sim import timing
from labctl_sim.circuit.tuner import HOME, LIGHT, STEP, TRAVEL, Position, slide_screw
from labctl_sim.station import Station
from labctl_sim.twins.base import Commands, Twin, Wiring, dispatch
from labctl_sim.twins.motors import Motors, anywhere

UNKNOWN = "Unknown command"


class MauryMTune(Twin):
    """MTune's server. Handlers return their reply, if any, and raise ValueError to refuse.

    The worst case: a tuner is open on one port at a time, and is not let go while it moves.
    """

    roles = ("tuner",)

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._motors = Motors(station)
        self._messages: list[str] = []  # its errors, which have no codes
        self._done: set[str] = set()  # the steps of the port's set-up
        self._frequencies: list[float] = []
        self._on_source_port = False
        self._commands: Commands = {
            r"SYSTEM:TERMINAL OFF": lambda: None,
            r"SYSTEM:ERROR:CLEAR": self._messages.clear,
            r"SYSTEM:ERROR:COUNT\?": lambda: str(len(self._messages)),
            r"SYSTEM:ERROR\?": lambda: self._messages.pop(0) if self._messages else "No error",
            r"\*OPC\?": self._complete,
            r"PORT:(LOAD|SOURCE):CLEAR": self._clear_port,
            r"PORT:LOAD:(ENABLED) TRUE": self._done.add,
            r"PORT:LOAD:(TUNER:ADD)": self._done.add,
            r"PORT:LOAD:TUNER1:(DRIVER|RESOURCE|CHAR:FILE) .+": self._describe,
            r"PORT:LOAD:FREQUENCY:CLEAR": self._frequencies.clear,
            r"PORT:LOAD:FREQUENCY:ADD (\S+)": lambda f: self._frequencies.append(float(f)),
            r"PORT:LOAD:CONNECT": self._attach,
            r"PORT:LOAD:INITIALIZE": self._initialize,
            r"PORT:LOAD:TUNE (\S+) (\S+)": self._tune,
            r"PORT:LOAD:TUNE:POS\?": lambda: ",".join(map(str, self._motors.position(self.now()))),
        }

    def leave_used(self, random: Generator) -> None:
        self._messages += ["Gamma is out of the tuner's range"] * int(random.integers(3))
        self._frequencies += random.uniform(1e9, 18e9, random.integers(3)).tolist()
        self._on_source_port = random.random() < 0.5
        if not self._on_source_port:
            self._done |= {"ENABLED", "TUNER:ADD", "DRIVER", "RESOURCE", "CONNECT", "INITIALIZE"}
        target = anywhere(random)
        still_moving = random.random() < 0.5
        self._motors.start(target, 0.0, self._motors.travel_time(target) if still_moving else 0.0)

    def connect(self) -> None:
        self.clear()  # what was meant for an earlier connection is gone

    def execute(self, line: str) -> None:
        try:
            if line and (reply := dispatch(self._commands, line.upper(), ValueError(UNKNOWN))):
                self.reply(reply)
        except ValueError as error:
            self._messages.append(str(error))

    def _need(self, *steps: str) -> None:
        if missing := [step for step in steps if step not in self._done]:
            raise ValueError(f"{missing[0]} must come first")

    def _complete(self) -> str:
        self.hold_until(self._motors.arrival)
        return "1"

    def _clear_port(self, port: str) -> None:
        if self.now() < self._motors.arrival:
            raise ValueError("The tuner is busy")
        if port == "LOAD":
            self._done.clear()
        else:
            self._on_source_port = False

    def _describe(self, step: str) -> None:
        self._need("TUNER:ADD")
        self._done.add(step)

    def _attach(self) -> None:
        self._need("ENABLED", "DRIVER", "RESOURCE")
        if self._on_source_port:
            raise ValueError("The tuner is in use on the source port")
        self._done.add("CONNECT")

    def _initialize(self) -> None:
        self._need("CONNECT")
        self._done.add("INITIALIZE")
        self._motors.start(HOME, self.now(), self._motors.travel_time(HOME) + timing.TUNER_HOMING)

    def _tune(self, magnitude: str, degrees: str) -> None:
        self._need("INITIALIZE", "CHAR:FILE")
        if not self._frequencies or not self._frequencies[0] > 0:
            raise ValueError("No frequency is set")
        target = _solve(self._frequencies[0], float(magnitude), math.radians(float(degrees)))
        self._motors.start(target, self.now(), self._motors.travel_time(target))


def _solve(frequency: float, magnitude: float, angle: float) -> Position:
    """The position with this reflection, or the nearest that the travel allows."""

    def probes(depth: float) -> Position:
        return round(depth * TRAVEL[1]), round(depth * TRAVEL[2])

    def reflection(depth: float) -> complex:
        admittance = complex(slide_screw(np.array([frequency]), (0, *probes(depth)))[0])
        return -admittance / (2 + admittance)

    if magnitude == 0:
        return HOME
    if not 0 < magnitude < abs(reflection(1.0)):
        raise ValueError("Gamma is out of the tuner's range")
    depth = brentq(lambda d: abs(reflection(d)) - magnitude, 0.0, 1.0, xtol=1e-5)
    turns = (cmath.phase(reflection(depth)) - angle) / math.tau % 1
    return min(round(turns * LIGHT / (2 * frequency) / STEP), TRAVEL[0]), *probes(depth)
