"""The tuner and the receiver together: a power reading at a source state."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from labctl.noise.route import distances, shortest_route
from labctl.records import Measurement, NoiseReadings, SourceStates
from labctl.run.station import Station
from labctl.run.stopwatch import Stopwatch
from labctl.twoport.matrix import Mask, Real
from labctl_drivers.roles import PowerReading


class ReadingRequest(NamedTuple):
    """A reading that is to be taken."""

    state: int
    integration: float
    at: Mask | None = None  # which frequencies; None for all
    hot: bool = False


class Meter:
    """The noise power meter: the tuner and the receiver, driven together.

    Times all that it does. The receiver starts out configured for every frequency.
    """

    def __init__(self, station: Station, frequency: Real, bandwidth: float) -> None:
        self.station, self.stopwatch = station, Stopwatch()
        self._frequency, self._bandwidth = frequency, bandwidth
        self._configured = np.ones(len(frequency), dtype=bool)
        receiver = station.instruments.get("receiver")
        self._upper = frequency > getattr(receiver, "band_switch", np.inf)
        self._in_upper = False
        both = 0 < self._upper.sum() < len(frequency)
        self.tours_each_band = both and bool(getattr(receiver, "tour_each_band", False))
        self.has_read = False
        self.jitter = 1.0  # the receiver's scatter, over what its driver expects

    def bands(self) -> list[Mask]:
        """The frequencies on either side of the receiver's band switch, its present side first."""
        return [self._upper, ~self._upper] if self._in_upper else [~self._upper, self._upper]

    def move(self, states: SourceStates, start: int, end: int) -> None:
        began = self.station.clock.now()
        self.station.tuner.move(tuple(states.position[end].tolist()))
        steps = (states.position[end] - states.position[start]).astype(float)
        if not self.station.retries:
            self.stopwatch.moved(steps, self.station.clock.now() - began)

    def read(self, integration: float, at: Mask, hot: bool) -> PowerReading:
        """NaN at the frequencies that `at` leaves out."""
        receiver, began = self.station.receiver, self.station.clock.now()
        if not np.array_equal(at, self._configured):
            receiver.configure(self._frequency[at].tolist(), self._bandwidth)
            self._configured = at
        found = receiver.measure(integration, hot)
        self._in_upper, self.has_read = bool(self._upper[at][-1]), True
        if not hot and not self.station.retries:
            self.stopwatch.read(int(at.sum()), integration, self.station.clock.now() - began)
        powers = np.full((2, len(at)), np.nan)
        powers[:, at] = found.cold, found.hot
        return PowerReading(powers[0], powers[1], self.jitter * found.scatter, found.flags)


class TunerTour:
    """The tuner's way through the source states of one point, and the powers read on it.

    It begins with the tuner at home.
    """

    def __init__(self, meter: Meter, states: SourceStates) -> None:
        self._meter, self._states = meter, states
        self._powers: list[PowerReading] = []
        self._routed = False
        self.at = 0
        self.state: list[int] = []
        self.integration: list[float] = []
        self.flags_beside: list[str] = []  # of the bias under which it read

    def read(
        self, state: int, integration: float, at: Mask | None = None, hot: bool = False
    ) -> None:
        self.take([ReadingRequest(state, integration, at, hot)])

    def take(self, requests: Sequence[ReadingRequest]) -> None:
        """The readings are kept in this order, though each may be made in two parts.

        A receiver's band switch wears, so it moves once for each group of readings.
        """
        every = np.ones(len(self._states.frequency), dtype=bool)
        parts: list[list[PowerReading]] = [[] for _ in requests]
        for group in self._groups(requests):
            for band in self._meter.bands():
                for i in group:
                    state, integration, at, hot = requests[i]
                    if (at := band & (every if at is None else at)).any():
                        self._go_to(state)
                        parts[i].append(self._meter.read(integration, at, hot))
                if band.any():
                    group.reverse()  # back the way it came
        self._powers += map(_joined, parts)
        self.state += [request.state for request in requests]
        self.integration += [request.integration for request in requests]

    def visit(self, chosen: Iterable[int], integration: float, hot: int) -> "TunerTour":
        """Every frequency at each state, by a short route; hot too at the first `hot` states."""
        route = enumerate(self.route(chosen))
        self.take([ReadingRequest(state, integration, hot=i < hot) for i, state in route])
        return self

    def route(self, chosen: Iterable[int]) -> list[int]:
        """By distance and not by the clock, so that it is the same in every run."""
        return shortest_route(distances(self._states.position), chosen, self.at)

    def resumed(self, parts: Sequence[Measurement], integration: float) -> "TunerTour":
        """With the readings that `latest` gave before a break."""
        for part, read in ((part, part.readings) for part in parts if part.readings):
            self._powers.append(
                PowerReading(read.cold[0], read.hot[0], read.scatter[0], part.flags)
            )
            self.state.append(int(read.state[0]))
            self.integration.append(integration)
        return self

    def latest(self, flags: Sequence[str]) -> Measurement:
        """The last reading by itself."""
        frequency, last = self._states.frequency, self._powers[-1]
        state, scatter = np.array(self.state[-1:]), np.array([last.scatter])
        readings = NoiseReadings(frequency, state, last.cold[None], last.hot[None], scatter)
        return Measurement(readings=readings, flags=(*flags, *last.flags))

    def take_over(self, state: int) -> None:
        """Note that another tour has left the tuner at this state."""
        self.at, self._routed = state, False

    def after_vna(self) -> None:
        """Note that the VNA has been used, which takes the tuner home and sets the switches."""
        self.at, self._routed = 0, False

    @property
    def readings(self) -> NoiseReadings:
        cold, hot, scatter = (
            np.array([getattr(p, name) for p in self._powers])
            for name in ("cold", "hot", "scatter")
        )
        return NoiseReadings(self._states.frequency, np.array(self.state), cold, hot, scatter)

    @property
    def flags(self) -> list[str]:
        return [flag for power in self._powers for flag in power.flags] + self.flags_beside

    def _groups(self, requests: Sequence[ReadingRequest]) -> list[list[int]]:
        """Those of one state, or all of them where a second tour is wanted to spare the switch."""
        numbers = list(range(len(requests)))
        if not self._meter.tours_each_band:
            return [list(group) for _, group in groupby(numbers, lambda i: requests[i].state)]
        # Both bands are ranged on a run's first reading, which a resumed run repeats.
        return [numbers] if self._meter.has_read else [numbers[:1], numbers[1:]]

    def _go_to(self, state: int) -> None:
        if not self._routed:
            self._meter.station.connect_receiver()
        if state != self.at or not self._routed:
            self._meter.move(self._states, self.at, state)
        self.at, self._routed = state, True


def _joined(parts: Sequence[PowerReading]) -> PowerReading:
    """One reading from those of its bands, each of which is NaN in the other."""
    cold, hot = np.fmax.reduce([(part.cold, part.hot) for part in parts])
    flags = tuple(flag for part in parts for flag in part.flags)
    return PowerReading(cold, hot, parts[0].scatter, flags)
