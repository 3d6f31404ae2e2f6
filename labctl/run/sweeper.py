"""Measuring a sweep's points, and deciding what a bad contact, compliance or a limit does."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from labctl.analysis.stored_run import Dummies
from labctl.devices.terminals import CONTROL, OUTPUT
from labctl.errors import RunError
from labctl.flags import merge
from labctl.records import Measurement
from labctl.run import drift
from labctl.run.adaptive import Adaptive
from labctl.run.bias import BiasControl, LimitExceeded
from labctl.run.contact import check_contact
from labctl.run.interleave import Parts, interleaved
from labctl.run.logbook import Logbook
from labctl.run.powers import ColdSource, NoiseMeasurement, NoisePoint
from labctl.run.search import find_current
from labctl.run.station import Station
from labctl.run.vna_session import VnaSession
from labctl.sequence.actions import Sweep, Visit
from labctl.sequence.plan import Plan
from labctl.sequence.timing import BLOCK, interleaves
from labctl.store import codec

# A reference point needs this much current, since below threshold any drift looks large.
REFERENCE_CURRENT = 100e-6


class _Skip(Exception):
    """Raised to give up the rest of a sweep, for the cause that its flag names."""

    def __init__(self, flag: str, device: bool) -> None:
        self.flag, self.device = flag, device


class _Compliance(Exception):
    """Raised when a bias that was sound has gone into compliance during a tour."""


class _Job(NamedTuple):
    """The sweep in hand, with what measures its noise."""

    action: int  # its number in the plan
    sweep: Sweep
    noise: NoiseMeasurement | None
    adaptive: Adaptive | None


class Sweeper:
    """The measurement of bias sweeps: the contact check, each point, and the repeats for drift."""

    def __init__(
        self,
        plan: Plan,
        station: Station,
        vna: VnaSession | None,
        log: Logbook,
        temperature: Callable[[], float | None],
        stored: Callable[[Sweep, int, bool], None],
    ) -> None:
        """`stored` is told of each point, and whether the time since the last was its own."""
        self._plan, self._station, self._vna, self._log = plan, station, vna, log
        self._temperature, self._stored = temperature, stored
        self.bias = BiasControl(station, plan)
        self._dummies = Dummies(log.source)
        self._contact: dict[Visit, tuple[str, ...]] = {}
        self._given_up: dict[Visit, str] = {}
        self._parts = Parts(log)

    def run(self, action: int, sweep: Sweep, noise: NoiseMeasurement | None) -> None:
        """Measure the points that the run does not yet hold."""
        job = self._job(action, sweep, noise)
        cause = self._given_up.get(sweep.visit)
        if cause is None:
            self._station.land(sweep.visit.place)
            self.bias.switch_on(sweep.levels)
            try:
                self._check_contact(sweep)
                self._measure_all(job)
            except _Skip as skip:
                cause = skip.flag
                if skip.device:
                    self._given_up[sweep.visit] = cause
            else:
                self.bias.switch_off()
        for point in self._missing(sweep) if cause else ():
            row = sweep.levels.rows[point - sweep.first_point]
            values = {**sweep.visit.conditions, **self._asked(sweep, row, None)}
            held = self._parts.of(point, job.noise.key) if job.noise else []
            first = held[0] if held else Measurement(values, temperature=self._temperature())
            flags = merge(first.flags, ("skipped", str(cause)))
            self._store(job, point, replace(first, flags=flags), timed=False)

    def one(self, action: int, sweep: Sweep, noise: NoiseMeasurement | None) -> None:
        """Measure a sweep's only point, with the outputs on, and leave its bias as it is."""
        job = self._job(action, sweep, noise)
        for point, measurement in self._alone(job, sweep.first_point):
            self._store(job, point, measurement, timed=False)

    def _job(self, action: int, sweep: Sweep, noise: NoiseMeasurement | None) -> _Job:
        noise = noise if "noise" in sweep.measure else None
        adaptive = None
        if isinstance(noise, ColdSource) and noise.noise.target and self._vna:
            adaptive = Adaptive(self._plan, self._vna, noise, self._dummies.before(action))
        return _Job(action, sweep, noise, adaptive)

    def is_done(self, sweep: Sweep) -> bool:
        """A break may have come between the last point and the reference point's last repeat."""
        source, last = self._log.source, sweep.points[-1]
        if not all(source.has("raw", point) for point in sweep.points):
            return False
        if source.has("raw", last + 1) or source.has("references", last):
            return True
        due = self._plan.sequence.checks.reference_every and "skipped" not in self._raw(last).flags
        return (
            not due or last < source.meta.get("points_refined", 0) or self._baseline(sweep) is None
        )

    def _baseline(self, sweep: Sweep) -> int | None:
        stored = (point for point in sweep.points if self._log.source.has("raw", point))
        return next((point for point in stored if self._can_be_reference(self._raw(point))), None)

    def _missing(self, sweep: Sweep) -> list[int]:
        return [point for point in sweep.points if not self._log.source.has("raw", point)]

    def _check_contact(self, sweep: Sweep) -> None:
        policy = self._plan.sequence.checks.contact
        if sweep.visit in self._contact or not self._plan.settings.is_transistor:
            return
        place, found = sweep.visit.place, None
        if policy != "off":
            self._station.observer.activity(f"contact check of the {place}")
            found = check_contact(self.bias, self._plan, sweep)
        if found == "bad_contact" and place.site:  # a second landing often breaks through the oxide
            self.bias.switch_off()
            self._station.land(place, again=True)
            self.bias.switch_on(sweep.levels)
            found = check_contact(self.bias, self._plan, sweep)
        # A cold sweep draws no current, so it leaves the contact to be proved by a later one.
        if found or any(sweep.levels.reached(OUTPUT)):
            self._contact[sweep.visit] = (found,) if found else ()
        if found == "device_shorted":
            cause = f"its {self._plan.terminals[CONTROL].name} is shorted"
            self._react(sweep, "stop" if policy == "stop" else "lost", found, cause)
        elif found:
            cause = "no current flows: a probe does not touch, or the device is open"
            self._react(sweep, policy, found, cause)

    def _react(self, sweep: Sweep, policy: str, flag: str, cause: str) -> None:
        """`lost` gives up the device: on a wafer for the next one, and otherwise with the run."""
        message = f"{sweep.visit.place}: {cause}"
        if policy == "stop" or (policy == "lost" and not self._plan.sequence.wafer):
            raise RunError(message)
        if policy == "flag":
            self._log.warn(message)
            return
        self.bias.switch_off()
        self._log.warn(f"{message}; skipping the {'sweep' if policy == 'skip_sweep' else 'device'}")
        raise _Skip(flag, device=policy != "skip_sweep")

    def _measure_all(self, job: _Job) -> None:
        sweep, every = job.sweep, self._plan.sequence.checks.reference_every
        policy = self._plan.sequence.bias.on_compliance
        missing, baseline = self._missing(sweep), self._baseline(sweep)
        try:
            if not missing and baseline is not None:
                self._repeat(job, baseline, sweep.points[-1])
            size = BLOCK if self._interleaves(job) else 1
            while missing:
                whole = (
                    self._together(job, missing[:size])
                    if size > 1
                    else self._alone(job, missing[0])
                )
                due = False
                for point, measurement in whole:
                    self._store(job, missing.pop(0), measurement, timed=size == 1)
                    if "compliance" in measurement.flags and policy != "flag":
                        cause = f"an SMU is in compliance at point {point}"
                        self._react(sweep, policy, "compliance", cause)
                    if baseline is None and self._can_be_reference(measurement):
                        baseline = point
                    count = point - sweep.first_point + 1
                    due |= bool(every) and (not missing or count % every == 0)
                if due and baseline is not None and not self._log.source.has("references", point):
                    self._repeat(job, baseline, point)
        except LimitExceeded as error:
            self._react(sweep, "lost", "limit_exceeded", str(error))

    def _interleaves(self, job: _Job) -> bool:
        """A receiver with a tour for each of its bands would cross between them at each bias."""
        spares_switch = job.noise is not None and job.noise.meter.tours_each_band
        return interleaves(self._plan, job.sweep) and not spares_switch

    def _alone(self, job: _Job, point: int) -> Iterator[tuple[int, Measurement]]:
        first, found = self._measure(job, point), None
        if job.adaptive and first.network:
            found = job.adaptive.measure(first.network, first.bias, self._temperature())
        elif job.noise and first.network:
            found = job.noise.measure(first.network)
        elif job.noise and "s" not in job.sweep.measure and self._goes_on(first.flags):
            found = job.noise.at_home(None)
        yield point, self._with_noise(point, replace(first, temperature=self._temperature()), found)

    def _together(self, job: _Job, points: list[int]) -> Iterator[tuple[int, Measurement]]:
        """DC and S of each, up to any that ends the sweep, and then their noise in one tour.

        The points before one that passes a limit still get their noise: each return checks anew.
        """
        assert isinstance(job.noise, ColdSource)
        key, policy = job.noise.key, self._plan.sequence.bias.on_compliance
        at, ending = points[0], None  # the point whose bias is set, and what has cut the tour short

        def store(point: int, part: Measurement) -> None:
            self._parts.add(job.action, point, key, part)

        def return_to(point: int, first: Measurement) -> list[str]:
            nonlocal at
            at = point
            flags = self._return_to(job.sweep, first)
            if "compliance" in flags and policy != "flag":
                raise _Compliance(f"an SMU has gone into compliance at point {point}")
            return flags

        while points:
            try:
                held = {}
                for at in points:
                    held[at] = self._parts.of(at, key)
                    if not held[at] or held[at][0].network is None:  # compliance may have passed
                        first = replace(self._measure(job, at), temperature=self._temperature())
                        store(at, first)
                        held[at] = [first]
                    if held[at][0].network is None:
                        break
                self._station.observer.activity(f"noise of points {points[0]} to {at}")
                for point, first, found in interleaved(job.noise, held, return_to, store):
                    points = points[1:]
                    yield point, self._with_noise(point, first, found)
                break
            except (LimitExceeded, _Compliance) as error:
                points, ending = [point for point in points if point < at], error
                if not points or (isinstance(error, _Compliance) and policy == "stop"):
                    break
                self.bias.switch_off()
                self.bias.switch_on(job.sweep.levels)
        if isinstance(ending, _Compliance):
            self._react(job.sweep, policy, "compliance", str(ending))
        elif ending:
            raise ending

    def _measure(self, job: _Job, point: int) -> Measurement:
        """Its DC and S."""
        sweep, levels, sequence = job.sweep, job.sweep.levels, self._plan.sequence
        self._station.observer.activity(f"point {point}, {sweep.visit.place}")
        row = levels.rows[point - sweep.first_point]
        flags = list(self._contact.get(sweep.visit, ()))
        if not levels.search:
            self.bias.apply(row, sweep.settle)
        elif not find_current(
            self.bias,
            row[CONTROL],
            row[OUTPUT:],
            levels.search,
            levels.units[CONTROL],
            sweep.settle,
        ):
            flags.append("target_not_reached")
        values, dc_flags = self.bias.read_steady(sweep.settle)
        flags += dc_flags
        asked = self._asked(sweep, row, self.bias.levels[CONTROL] if levels.search else None)
        values, network = {**sweep.visit.conditions, **values, **asked}, None
        if self._vna and "s" in sweep.measure and self._goes_on(flags):
            network = self._vna.measure(sequence.s.averages)
            flags += self._vna.flags
            if not network.is_finite:
                flags.append("overrange")
            if self._vna.compresses(network, sequence.s.averages):
                flags.append("vna_compression")
        switched = network is not None and self._station.switched
        return Measurement(values, network, flags=merge(flags), switched=switched)

    def _goes_on(self, flags: Collection[str]) -> bool:
        return "compliance" not in flags or self._plan.sequence.bias.on_compliance == "flag"

    def _with_noise(self, point: int, first: Measurement, found: NoisePoint | None) -> Measurement:
        if found is None:
            return first
        if found.repeated:
            rows = ", ".join(map(str, found.repeated))
            message = f"point {point}: outlying noise readings were taken again ({rows})"
            self._log.warn(message, "remeasured")
        bias, flags = {**first.bias, **found.values}, merge(first.flags, found.flags)
        return replace(
            first, bias=bias, network=found.network, readings=found.readings, flags=flags
        )

    def _return_to(self, sweep: Sweep, first: Measurement) -> list[str]:
        """Set a point's bias again. Returns flags if its DC is not as it was."""
        sequence, output = self._plan.sequence, self._plan.terminals[OUTPUT]
        self.bias.apply([first.bias[name] for name in self._set_names(sweep)], sweep.settle)
        readings, names = self.bias.readings(), (output.voltage, output.current)
        now = dict(zip(names, (readings[OUTPUT].voltage, readings[OUTPUT].current), strict=True))
        flags = [flag for reading in readings for flag in reading.flags]
        if not self._can_be_reference(first):
            return flags
        if drift.change(first, Measurement(now), names) > sequence.bias.steady / 100:
            now, flags = self.bias.read_steady(sweep.settle)
        change = drift.change(first, Measurement(now), names)
        return [*flags, *drift.drift_flags(change, sequence.checks.drift / 100)]

    def _set_names(self, sweep: Sweep) -> list[str]:
        pairs = zip(self._plan.terminals, sweep.levels.units, strict=True)
        return [f"{t.voltage if unit == 'V' else t.current}_set" for t, unit in pairs]

    def _asked(self, sweep: Sweep, row: tuple[float, ...], found: float | None) -> dict[str, float]:
        asked = dict(zip(self._set_names(sweep), row, strict=True))
        if sweep.levels.search:
            asked[self._set_names(sweep)[CONTROL]] = float("nan") if found is None else found
            asked[f"{self._plan.terminals[OUTPUT].current}_target"] = row[CONTROL]
        return asked

    def _store(self, job: _Job, point: int, measurement: Measurement, timed: bool) -> None:
        calibration = job.noise.key if job.noise else -1
        context = self._log.context(job.action) | {"calibration": calibration}
        context |= {"device_name": name} if (name := job.sweep.visit.name) else {}
        self._log.put("raw", point, codec.encode_measurement(measurement, **context))
        self._stored(job.sweep, point, timed)

    def _raw(self, point: int) -> Measurement:
        return codec.decode_measurement(self._log.source.get("raw", point))

    def _can_be_reference(self, measurement: Measurement) -> bool:
        watched = self._plan.watched
        current = measurement.bias.get(watched.current, 0.0) if watched else 0.0
        unsteady = {"compliance", "not_settled"} & set(measurement.flags)
        return abs(current) >= REFERENCE_CURRENT and not unsteady

    def _repeat(self, job: _Job, baseline: int, after: int) -> None:
        """Measure an earlier point again: its DC, its S, and its first noise reading."""
        first, sequence = self._raw(baseline), self._plan.sequence
        self._station.observer.activity(f"repeating point {baseline}")
        self.bias.apply([first.bias[name] for name in self._set_names(job.sweep)], job.sweep.settle)
        repeat = Measurement(self.bias.read_steady(job.sweep.settle)[0])
        if self._vna and first.network:
            repeat = replace(repeat, network=self._vna.measure(sequence.s.averages))
        calibration = self._log.source.get("raw", baseline)["summary"]["calibration"][0]
        if job.noise and first.readings and calibration == job.noise.key:
            repeat = replace(repeat, readings=job.noise.read(first.readings.state[:1], hot=1))
        output = self._plan.watched
        assert output is not None  # or it would be no reference
        change = drift.change(first, repeat, (output.voltage, output.current))
        repeat = replace(repeat, flags=drift.drift_flags(change, sequence.checks.drift / 100))
        context = self._log.context(job.action) | {"baseline": baseline, "change": change}
        self._log.put("references", after, codec.encode_measurement(repeat, **context))
        if repeat.flags:
            self._log.warn(
                f"after point {after}, point {baseline} has changed by {100 * change:.1f} %"
            )
