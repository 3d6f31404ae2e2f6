"""Measuring each point's noise until it meets a target. See docs/methods/adaptive.md."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from labctl import deembed
from labctl.analysis.sensitivity import Quantities, Sensitivity, circuit_elements
from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.deembed import Fixture
from labctl.devices import kinds
from labctl.errors import LabctlError
from labctl.noise.allocation import AveragingProblem
from labctl.noise.fit import NoiseFit
from labctl.noise.schedule import LEAST_STATES, Costs, Schedule, readings_at, schedule
from labctl.noise.states import TYPICAL_DEVICE, choose_states
from labctl.records import NoiseReadings
from labctl.run.meter import ReadingRequest, TunerTour
from labctl.run.powers import ColdSource, NoisePoint, Repeats
from labctl.run.vna_session import VnaSession
from labctl.sequence.plan import Plan
from labctl.twoport import grid
from labctl.twoport.matrix import Mask, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import ca_to_coefficients

PILOT_STATES = 7
MOST_ROUNDS = 30
# Measuring a little more than enough is quicker than another tour for the rest.
MOST_MARGIN = 0.4  # on the first tour
LATER_AIM = 0.9  # of the target's variance
# An estimate is trusted to plan for this much less variance than it has itself.
TRUST = 8.0
GROWTH = 3.0  # and another point's, to plan for this many times its duration
_OVERRUN = 1.0  # s
_INSIDE = 1e-6  # how far within the physical bound an estimate must be to give a gradient


@dataclass
class _Point:
    """The bias point in hand, with what has been measured of it so far."""

    dut: TwoPort  # the mean of the VNA's sweeps
    sweeps: int
    stable: Mask  # the source states at which the device is stable
    conditions: dict[str, float]  # its bias and temperature
    tour: TunerTour


class Adaptive:
    """The noise measurement that averages until a target uncertainty is met.

    One serves the points of a sweep, and what each teaches is the next one's start.
    """

    def __init__(
        self, plan: Plan, vna: VnaSession, source: ColdSource, dummies: Mapping[str, TwoPort]
    ) -> None:
        noise, f = source.noise, source.states.frequency
        assert noise.target is not None
        self._plan, self._vna, self._source, self._dummies = plan, vna, source, dummies
        self._clock, self._stopwatch = source.meter.station.clock, source.meter.stopwatch
        at = np.isin(np.arange(len(f)), grid.nearest(f, np.array(noise.target.at or f)))
        self._quantities = Quantities(noise.target.levels, at, kinds()[plan.kind.name])
        self._fixture: Fixture | None = None
        self._bare = np.tile(ca_to_coefficients(TYPICAL_DEVICE), (len(f), 1))  # the device's noise
        self._last_time = 0.0  # s, of the last point
        self.problem: AveragingProblem | None = None  # the last point, with its readings
        self._trace = 0.0  # σ of one VNA sweep, in each real part

    def measure(
        self, dut: TwoPort, bias: Mapping[str, float], temperature: float | None
    ) -> NoisePoint:
        source, began = self._source, self._clock.now()
        stable = source.stable(dut)
        if stable.sum() < 4:
            return NoisePoint(dut, None, ["no_stable_states"])
        conditions = {**bias, "temperature": temperature or DEFAULT_TEMPERATURE}
        tour = source.tour()
        point = _Point(dut, self._plan.sequence.s.averages, stable, conditions, tour)
        repeats, deadline = Repeats(tour, source), began + source.noise.time_limit

        if not self._last_time:
            self._sweep(point, point.sweeps)  # the two sweeps' difference gives the trace noise
        # One reading over the whole band serves the checks of the receiver and of drift.
        nearest = int(np.argmin(np.where(point.stable, self._costs().move[0], np.inf)))
        tour.read(nearest, source.noise.integration, hot=True)
        if self._last_time:
            problem = self._linearise(point, None)
            second_tour = LEAST_STATES * float(np.median(self._costs().move))
            margin = min(second_tour / self._last_time, MOST_MARGIN)
            aim = np.full(problem.gradient[:, 0].shape, 1 / (1 + margin))
            first = self._schedule(
                point, problem, min(deadline, began + GROWTH * self._last_time), aim
            )
            self._sweep(point, first.sweeps)  # now, while the tuner is at home
            self._read(point, first)
        else:
            pilot = choose_states(source.receiver.gamma_source, PILOT_STATES, point.stable)
            tour.visit(np.setdiff1d(pilot, tour.state), source.noise.integration, hot=0)

        last = False
        for done in range(MOST_ROUNDS + 1):
            problem = self._linearise(point, repeats.fit(point.dut))
            random, trace, _ = problem.variances()
            variance = random + trace / point.sweeps
            late = last or self._clock.now() >= deadline
            if variance.max() <= 1 or late or done == MOST_ROUNDS:
                break
            aim = np.where(variance > 1, np.maximum(variance / TRUST, LATER_AIM), 1.0)
            more = self._schedule(point, problem, deadline, aim)
            last = more.seconds < more.needed < np.inf
            if late := self._clock.now() + more.seconds > deadline + _OVERRUN:
                break  # not even the moves would fit
            self._read(point, more)
            self._sweep(point, more.sweeps)

        # No gradient means no value, as where no state is stable. That is not a target met.
        variance = np.where(problem.gradient.any(axis=1), variance, np.nan)
        variance = variance[self._quantities.at, : len(self._quantities.targets)]
        flags = []
        if not variance.max() <= 1:
            flags.append("time_limit" if late and (variance > 1).any() else "noise_target_missed")
        self.problem, self._last_time = problem, self._clock.now() - began
        values = {"s_averages": float(point.sweeps), "noise_time": self._last_time}
        worst = np.sqrt(np.fmax.reduce(variance, axis=0))
        for (name, target), ratio in zip(self._quantities.targets.items(), worst, strict=True):
            values[f"{'nfmin_db' if name == 'nfmin' else name}_reached"] = float(ratio * target)
        flags += tour.flags + source.flags
        return NoisePoint(point.dut, tour.readings, flags, repeats.rows, values)

    def _costs(self) -> Costs:
        source = self._source
        costs = self._stopwatch.costs(source.states.position, source.noise.integration)
        return replace(costs, move=2 * costs.move) if source.meter.tours_each_band else costs

    def _schedule(
        self, point: _Point, problem: AveragingProblem, deadline: float, aim: Real
    ) -> Schedule:
        seconds = max(deadline - self._clock.now(), 0.0)
        return schedule(problem, self._costs(), point.tour.at, point.sweeps, seconds, aim)

    def _read(self, point: _Point, plan: Schedule) -> None:
        costs, integration = self._costs(), self._source.noise.integration
        requests = [
            ReadingRequest(state, count * integration, at)
            for state in plan.route
            for count, at in readings_at(plan.averages[:, state], costs)
        ]
        point.tour.take(requests)

    def _sweep(self, point: _Point, count: int) -> None:
        """Average further sweeps of the VNA into the point's S."""
        if not count:
            return
        at_home, began = point.tour.at == 0, self._clock.now()
        new, old, held = self._vna.measure(count).s, point.dut.s, point.sweeps
        point.tour.after_vna()
        if at_home:
            self._stopwatch.vna = (self._clock.now() - began) / count
        change = np.abs(new - old)
        if np.isfinite(change).any():  # the median of a Rayleigh distribution is σ·√(2 ln 2)
            self._trace = float(np.nanmedian(change) / np.sqrt(np.log(4) * (1 / held + 1 / count)))
        point.sweeps += count
        point.dut = replace(point.dut, s=old + (new - old) * count / point.sweeps)

    def _linearise(self, point: _Point, fit: NoiseFit | None) -> AveragingProblem:
        """About the fit, or about the last estimate where there is no physical one."""
        plan, source, dut, quantities = self._plan, self._source, point.dut, self._quantities
        settings, temperature = plan.settings, point.conditions["temperature"]
        if self._fixture is None:
            self._fixture = _fixture(plan, self._dummies, dut)
        if quantities.need_circuit:
            device = self._fixture.remove(dut, temperature)
            quantities.elements = circuit_elements(
                settings, device, point.conditions, quantities.elements
            )
        local = Sensitivity(dut, source.receiver, self._fixture, temperature)
        readings = point.tour.readings
        averages = np.array(point.tour.integration) / source.noise.integration
        scatter = float(np.median(readings.scatter * np.sqrt(averages)))
        trace, visit = self._trace, source.receiver.uncertainty.tuner_repeatability
        calibration = np.hypot(trace / np.sqrt(plan.sequence.s.calibration_averages), visit)
        errors = trace, float(calibration), visit

        def about_estimate() -> AveragingProblem:
            x = local.embedded(self._bare)
            problem = local.problem(x, quantities, point.stable, errors, scatter)
            return _with_readings(problem, readings, fit)

        if fit is None:
            self._bare = local.rescaled(self._bare, readings.state[0], readings.cold[0])
        else:
            bare = local.bare(ca_to_coefficients(fit.ca), about_estimate())
            physical = bare[:, 0] * (1 - _INSIDE) > np.linalg.norm(bare[:, 1:], axis=-1)
            self._bare[physical] = bare[physical]
        return about_estimate()


def _with_readings(
    problem: AveragingProblem, readings: NoiseReadings, fit: NoiseFit | None
) -> AveragingProblem:
    held = np.zeros(problem.held.shape[::-1])
    good = (readings.cold > 0) & (True if fit is None else ~fit.outliers)
    variance = readings.scatter[:, None] ** 2 + problem.visit.T[readings.state]
    np.add.at(held, readings.state, good / variance)
    return replace(problem, held=held.T * problem.rows.any(axis=-1))


def _fixture(plan: Plan, dummies: Mapping[str, TwoPort], dut: TwoPort) -> Fixture:
    settings = plan.settings
    try:
        return deembed.prepare(settings.method, dummies, settings.known, dut, settings.device)
    except LabctlError:  # the analysis reports it; the readings are still worth taking
        return deembed.prepare("none", {}, {})
