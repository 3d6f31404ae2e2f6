"""Carrying out each action of a plan, and storing what it measures."""

import time
from typing import Any

import numpy as np

from labctl.extract.pipeline import merge
from labctl.records import Measurement
from labctl.run.analyst import Analyst
from labctl.run.bias import BiasControl
from labctl.run.rf import Analyser, NoiseBench
from labctl.run.safety import Signals
from labctl.run.station import Station
from labctl.sequence import timing
from labctl.sequence.plan import Calibrate, Dummy, Plan, Sweep
from labctl.store import codec
from labctl.store.layout import Record
from labctl.store.writer import RunWriter


class Steps:
    def __init__(
        self,
        plan: Plan,
        station: Station,
        analyser: Analyser | None,
        noise: NoiseBench | None,
        writer: RunWriter,
        analyst: Analyst,
        signals: Signals,
    ) -> None:
        self._plan, self._station, self._analyser, self._noise = plan, station, analyser, noise
        self._writer, self._analyst, self._signals = writer, analyst, signals
        self._observer, self._clock = station.observer, station.clock
        self._pace, self._began = timing.Pace(plan), station.clock.now()

    def carry_out(self) -> None:
        for number, action in enumerate(self._plan.actions):
            if isinstance(action, Sweep):
                self._sweep(number, action)
                continue
            if isinstance(action, Calibrate):
                self._calibrate(number)
            else:
                self._dummy(number, action)
            self._pace.done(timing.duration(self._plan, action))

    def warn(self, message: str) -> None:
        with self._signals.held():
            self._writer.event("warning", message)
        self._observer.warning(message)

    def _store(self, kind: str, key: int, record: Record) -> None:
        with self._signals.held():
            self._writer.put(kind, key, record)

    def _context(self, action: int) -> dict[str, Any]:
        return {
            "action": action,
            "time": time.time(),
            "elapsed": self._clock.now() - self._began,
            "vna_power": self._analyser.setup.power if self._analyser else np.nan,
        }

    def _calibrate(self, number: int) -> None:
        assert self._noise is not None
        self._station.land("thru")
        self._observer.activity("noise calibration")
        calibration = self._noise.calibrate()
        self._store(
            "calibrations", number, codec.encode_calibration(calibration, **self._context(number))
        )
        for flag in merge(*self._noise.use(calibration).flags):
            self.warn(f"the noise calibration is flagged {flag}")

    def _dummy(self, number: int, dummy: Dummy) -> None:
        assert self._analyser is not None
        self._station.land(dummy.name)
        self._observer.activity(f"{dummy.name} dummy")
        network = self._analyser.measure(self._plan.sequence.s.calibration_averages)
        self._store(
            "dummies", number, codec.encode_dummy(dummy.name, network, **self._context(number))
        )

    def _sweep(self, number: int, sweep: Sweep) -> None:
        self._station.land("device")
        bias = BiasControl(self._station, self._plan)
        bias.switch_on(sweep)
        for point, levels in zip(sweep.points, sweep.levels, strict=True):
            self._observer.activity(f"point {point}")
            began = self._clock.now()
            bias.apply(levels, sweep.settle)
            measurement = self._measure(bias, sweep)
            self._store(
                "raw", point, codec.encode_measurement(measurement, **self._context(number))
            )
            self._pace.done(timing.duration(self._plan, sweep), self._clock.now() - began)
            self._observer.point_done(point + 1, self._pace.seconds_left)
            self._analyst.add(point)
        self._analyst.end_sweep()
        bias.switch_off()

    def _measure(self, bias: BiasControl, sweep: Sweep) -> Measurement:
        values, flags = bias.read()
        network = readings = None
        if self._analyser and "s" in sweep.measure:
            network = self._analyser.measure(self._plan.sequence.s.averages)
            if not np.isfinite(network.s).all():
                flags.append("overrange")
        if self._noise and network and "noise" in sweep.measure:
            readings, noise_flags = self._noise.measure(network)
            flags += noise_flags
        temperature = self._station.bench.file.chuck_temperature
        return Measurement(values, network, readings, temperature, merge(flags))
