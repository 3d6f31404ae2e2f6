"""Measuring a device's noise powers at the source states of a calibration."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from labctl.noise.cold_source import fit_cold_source
from labctl.noise.fit import NoiseFit
from labctl.noise.receiver import ReceiverCalibration
from labctl.noise.states import choose_states, stable_states
from labctl.records import NoiseReadings, SourceStates
from labctl.run.meter import Meter, ReadingRequest, TunerTour
from labctl.sequence.schema import Noise
from labctl.sequence.timing import Y_FACTOR_READINGS
from labctl.twoport.matrix import Mask
from labctl.twoport.network import TwoPort

# What is still wrong after this many repeats is no passing disturbance.
REPEAT_ROUNDS = 2
MOST_REPEATS = 12  # readings, at one point
TOO_FEW_TO_BLAME = 8  # readings: they can show that one of them is wrong, but not which


@dataclass(frozen=True)
class NoisePoint:
    """The noise measurement of one bias point, with the S-parameters that go with it."""

    network: TwoPort | None  # with any further sweeps averaged in
    readings: NoiseReadings | None
    flags: list[str]
    repeated: list[int] = field(default_factory=list)  # the readings that were taken again
    values: Mapping[str, float] = field(default_factory=dict)


class NoiseMeasurement:
    """The noise measurement of a device under one calibration. This one needs no tuner."""

    def __init__(self, meter: Meter, noise: Noise, key: int, states: SourceStates) -> None:
        self.meter, self.noise, self.key, self.states = meter, noise, key, states
        self.flags: list[str] = []  # what its verification found

    def measure(self, dut: TwoPort) -> NoisePoint:
        return self.at_home(dut)

    def at_home(self, dut: TwoPort | None, longer: float = 1) -> NoisePoint:
        """Hot and cold a few times over, so that a disturbance shows."""
        tour = self.tour()
        tour.take(
            [ReadingRequest(0, longer * self.noise.integration, hot=True)] * Y_FACTOR_READINGS
        )
        return NoisePoint(dut, tour.readings, tour.flags + self.flags)

    def tour(self) -> TunerTour:
        return TunerTour(self.meter, self.states)

    def read(self, chosen: Iterable[int], hot: int) -> NoiseReadings:
        return self.tour().visit(chosen, self.noise.integration, hot).readings


class ColdSource(NoiseMeasurement):
    """The cold-source measurement, over a tuner's states."""

    def __init__(self, meter: Meter, noise: Noise, key: int, receiver: ReceiverCalibration) -> None:
        super().__init__(meter, noise, key, receiver.raw.states)
        self.receiver = receiver
        self._usual = choose_states(receiver.gamma_source, noise.states, with_home=True)

    def measure(self, dut: TwoPort) -> NoisePoint:
        """Read the cold powers at the source states at which the device is stable.

        One hot reading comes with them, which gives the receiver's gain. It is best taken at home,
        where the tuner has no error.
        """
        chosen = self.choose(self.stable(dut))
        if chosen is None:
            return NoisePoint(dut, None, ["no_stable_states"])
        return self.finish(self.tour().visit(chosen, self.noise.integration, hot=1), dut)

    def choose(self, stable: Mask) -> NDArray[np.int64] | None:
        """The states to read, of those that are stable. None if they are too few."""
        if stable[self._usual].all():
            return self._usual
        gamma, count = self.receiver.gamma_source, self.noise.states
        return choose_states(gamma, count, stable, with_home=True) if stable.sum() >= 4 else None

    def finish(self, tour: TunerTour, dut: TwoPort) -> NoisePoint:
        """A point whose states are all read, with the outlying ones read again."""
        repeats = Repeats(tour, self)
        repeats.fit(dut)
        return NoisePoint(dut, tour.readings, tour.flags + self.flags, repeats.rows)

    def stable(self, dut: TwoPort) -> Mask:
        # Some receivers pulse the noise source in every sweep, which changes its reflection.
        bench, gamma = self.receiver.uncertainty, self.receiver.gamma_source
        pulsed = bench.source_reflection * (1 - np.abs(gamma) ** 2)
        error = np.hypot(pulsed, math.hypot(bench.directivity, bench.tuner_repeatability))
        return stable_states(dut.s_at(self.states.frequency), gamma, error)


class Repeats:
    """Takes a point's outlying readings again. They stay in its data, and the fit omits them."""

    def __init__(self, tour: TunerTour, source: ColdSource) -> None:
        self._tour, self._source = tour, source
        self.rows: list[int] = []

    def fit(self, dut: TwoPort) -> NoiseFit:
        tour, receiver = self._tour, self._source.receiver
        fit = fit_cold_source(tour.readings, dut, receiver)
        for _ in range(REPEAT_ROUNDS):
            outlying = np.flatnonzero(fit.outliers.any(axis=1)).tolist()
            is_poor = any("noise_fit_poor" in flags for flags in fit.flags)
            if is_poor and not self.rows and len(tour.state) <= TOO_FEW_TO_BLAME:
                outlying = list(range(len(tour.state)))
            room = MOST_REPEATS - len(self.rows)
            rows = [row for row in outlying if row not in self.rows][:room]
            if not rows:
                break
            self.rows += rows
            states = tour.route(tour.state[row] for row in rows)
            rows.sort(key=lambda row: states.index(tour.state[row]))
            # A disturbance that shows at some of a sweep's frequencies may lurk in the rest.
            read, hot = np.isfinite(tour.readings.cold), np.isfinite(tour.readings.hot)
            tour.take(
                [
                    ReadingRequest(tour.state[r], tour.integration[r], read[r], bool(hot[r].any()))
                    for r in rows
                ]
            )
            fit = fit_cold_source(tour.readings, dut, receiver)
        return fit
