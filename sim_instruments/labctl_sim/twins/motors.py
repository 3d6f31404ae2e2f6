"""The motors of a tuner whose own mechanics are not known: those of the slide screw stand in."""

from numpy.random import Generator

from labctl_sim import timing
from labctl_sim.circuit.tuner import HOME, STEP, TRAVEL, Position
from labctl_sim.station import Station


def anywhere(random: Generator) -> Position:
    """A position at which the last user might have left a tuner."""
    return tuple(int(random.integers(limit + 1)) for limit in TRAVEL)


class Motors:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._origin = self.target = HOME
        self.arrival = 0.0
        station.tuner_position = lambda: self.position(station.clock.now())

    def position(self, moment: float) -> Position:
        """A measurement that does not wait for the move still sees the old state."""
        return self.target if moment >= self.arrival else self._origin

    def travel_time(self, target: Position) -> float:
        carriage, *probes = (abs(b - a) for a, b in zip(self.target, target, strict=True))
        return timing.tuner_move(carriage * STEP, max(probes))

    def start(self, target: Position, moment: float, seconds: float) -> None:
        if not self._station.tuner_stuck:
            self._origin, self.target = self.position(moment), target
            self.arrival = moment + seconds
            if target != self._origin:
                self._station.tuner_moved()
