"""The life of a run: connect, check, measure, and leave the bench safe whatever happens."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labctl.errors import RunError
from labctl.run.analyst import Analyst
from labctl.run.observer import Observer
from labctl.run.rf import Analyser, NoiseBench
from labctl.run.safety import Signals, make_safe
from labctl.run.simulation import DryRun, simulate
from labctl.run.station import Station
from labctl.run.steps import Steps
from labctl.sequence.bench import Bench
from labctl.sequence.needs import check_bench, roles_used
from labctl.sequence.plan import Plan
from labctl.store.writer import RunWriter, check_output
from labctl_drivers import InstrumentError

if TYPE_CHECKING:
    from labctl_sim import SimulatedBench


def execute(
    plan: Plan,
    bench: Bench,
    out: Path,
    observer: Observer,
    dry: DryRun | None = None,
    force: bool = False,
    twin: "SimulatedBench | None" = None,
) -> None:
    """Run a plan. A dry run makes its own simulated bench unless it is given a `twin`."""
    check_bench(plan, bench)
    check_output(out, force)
    with contextlib.ExitStack() as stack:
        if dry and not twin:
            twin = stack.enter_context(contextlib.closing(simulate(bench, plan, dry)))
        station = Station(bench, roles_used(plan, bench), observer, twin)
        stack.callback(station.close)
        _Execution(plan, station, out, dry, stack.enter_context(Signals())).run()


class _Execution:
    def __init__(
        self, plan: Plan, station: Station, out: Path, dry: DryRun | None, signals: Signals
    ) -> None:
        self._plan, self._station, self._out, self._dry = plan, station, out, dry
        self._signals = signals
        self._writer: RunWriter | None = None
        self._analyst: Analyst | None = None
        self._began = station.clock.now()

    def run(self) -> None:
        failure: BaseException | None = None
        try:
            try:
                self._measure()
            finally:
                self._signals.disarm()
        except BaseException as error:
            failure = error
        unsafe = make_safe(self._station, self._plan.sequence.bias)
        for instrument in self._station.instruments.values():
            with contextlib.suppress(InstrumentError):
                instrument.release()
        for problem in unsafe:
            self._station.observer.warning(f"NOT SAFE: {problem}")
        try:
            self._close(failure, unsafe)
        except Exception as error:
            failure = failure or error
        if isinstance(failure, InstrumentError):
            raise RunError(str(failure)) from failure
        if isinstance(failure, OSError):
            raise RunError(f"cannot write {self._out}: {failure.strerror or failure}") from failure
        if failure:
            raise failure
        if unsafe:
            raise RunError(f"all points were measured, but {'; '.join(unsafe)}")

    def _measure(self) -> None:
        plan, station = self._plan, self._station
        station.observer.activity("connecting")
        instruments = station.connect()
        warnings = [
            f"{role} was found on, and is ramped down"
            for role, smu in station.smus.items()
            if smu.state().on
        ]
        if unsafe := make_safe(station, plan.sequence.bias):
            raise RunError("; ".join(unsafe))
        analyser = Analyser(station, plan) if plan.uses_vna else None
        noise = NoiseBench(station, plan, analyser) if analyser and plan.uses_noise else None
        if "tuner" in station.instruments:
            station.tuner.initialize()
        # Only now is a file made, so that a bench that is not ready costs no earlier run.
        with self._signals.held():
            self._writer = RunWriter(self._out, self._meta(instruments, analyser))
            self._analyst = Analyst(self._writer, station.observer)
        steps = Steps(plan, station, analyser, noise, self._writer, self._analyst, self._signals)
        for warning in warnings + (analyser.warnings if analyser else []):
            steps.warn(warning)
        steps.carry_out()

    def _meta(self, instruments: dict[str, Any], analyser: Analyser | None) -> dict[str, Any]:
        meta = {
            "points_planned": self._plan.points,
            "sequence": self._plan.document.text,
            "bench": self._station.bench.document.text,
            "device": self._plan.sequence.device.model_dump(exclude_none=True),
            "settings": asdict(self._plan.settings),
            "instruments": instruments,
            "simulation": asdict(self._dry) if self._dry else None,
        }
        if analyser:
            frequency = analyser.setup.frequency
            span = {"start": frequency[0], "stop": frequency[-1], "points": len(frequency)}
            meta["vna"] = asdict(analyser.setup) | {"frequency": span}
        return meta

    def _close(self, failure: BaseException | None, unsafe: list[str]) -> None:
        if not (self._writer and self._analyst):
            return
        bench_time = self._station.clock.now() - self._began
        stopped = isinstance(failure, KeyboardInterrupt)
        status = "interrupted" if stopped else "failed" if failure else "complete"
        try:
            self._station.observer.activity("finishing the analysis")
            self._analyst.finish(cancelled=lambda: stopped or self._signals.received is not None)
            for problem in unsafe:
                self._writer.event("unsafe", problem)
            if failure:
                self._writer.event(status, str(failure) or type(failure).__name__)
            self._writer.update(bench_time=bench_time)
        finally:
            self._writer.close(status)
        self._analyst.check()
