"""The life of a run: connect, check, measure, and leave the bench safe whatever happens."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from labctl import files
from labctl.analysis.stored_run import stored_settings
from labctl.bench_uncertainty import completed
from labctl.errors import InputError, RunError
from labctl.run.analysis_thread import AnalysisThread
from labctl.run.lock import bench_lock
from labctl.run.logbook import Logbook
from labctl.run.observer import Observer
from labctl.run.safety import WITH_OUTPUTS, cannot_be_switched_off, make_safe
from labctl.run.signals import Interrupted, Signals
from labctl.run.simulation import DryRun, served, simulate
from labctl.run.stand_in import stand_in
from labctl.run.station import Station
from labctl.run.steps import Steps
from labctl.run.tuning import Tuning
from labctl.run.vna_session import VnaSession
from labctl.sequence.bench import Bench
from labctl.sequence.needs import check_bench, check_smu_limits, notices, roles_used
from labctl.sequence.plan import Plan
from labctl.store.destination import check_output, check_run_output
from labctl.store.meta import InstrumentMeta, RunMeta
from labctl.store.writer import RunWriter
from labctl_drivers import InstrumentError
from labctl_drivers.trace import Replay

if TYPE_CHECKING:
    import labctl_sim


@dataclass(frozen=True)
class RunOptions:
    """How a plan is to be run: on which kind of bench, and whether it resumes a run."""

    dry: DryRun | None = None
    force: bool = False
    trace: Path | None = None
    replay: Replay | None = None
    earlier: RunMeta | None = None  # the meta of the run to go on with
    recalibrate: bool = False
    inputs: tuple[Path, ...] = ()  # files, beyond the sequence's and the bench's, not to overwrite
    measured: bool = False  # whether that run lacks only its analysis, which needs no bench
    scripted: bool = False  # whether a script says what to measure, in place of the steps


def execute(
    plan: Plan,
    bench: Bench,
    out: Path,
    observer: Observer,
    options: RunOptions,
    twin: "labctl_sim.Bench | None" = None,
) -> None:
    """Run a plan. A dry run makes its own simulated bench unless it is given a `twin`."""
    if options.measured:
        check_run_output(out, force=True)
        _finish_analysis(plan, out, observer)
        return
    with opened(plan, bench, out, observer, options, twin) as run:
        run.steps.carry_out(options.recalibrate)


class OpenRun(NamedTuple):
    """A run whose instruments are connected and whose file is open."""

    plan: Plan
    station: Station
    log: Logbook
    analysis: AnalysisThread
    steps: Steps


@contextlib.contextmanager
def opened(
    plan: Plan,
    bench: Bench,
    out: Path,
    observer: Observer,
    options: RunOptions,
    twin: "labctl_sim.Bench | None" = None,
) -> Iterator[OpenRun]:
    """However the block ends, the bench is made safe and the file is closed."""
    plan = plan.on(bench.roles)
    inputs = [Path(plan.document.name), Path(bench.document.name), *bench.data.files]
    inputs += options.inputs
    if options.earlier is None:
        check_run_output(out, options.force, inputs)
    else:
        check_run_output(out, force=True)
    check_bench(plan, bench)
    for doubt in notices(plan, bench):  # while there is time to stop
        observer.warning(doubt)
    is_real = not (options.dry or options.replay or bench.file.simulation.server)
    if is_real and bench.data.path_simulated:
        cause = "that run was a rehearsal; measure the path without --sim, and name that run"
        raise bench.document.error(("noise_source", "path_loss"), cause)
    if options.trace:
        if files.same(options.trace, out):
            raise InputError("the trace and the run need a file each", file=out)
        if options.earlier and options.trace.exists():
            raise InputError("this trace exists; name a new file", file=options.trace)
        check_output(options.trace, options.force, inputs)
    with contextlib.ExitStack() as stack:
        if options.dry:
            twin = twin or stack.enter_context(simulate(bench, plan, options.dry))
        elif not options.replay:
            stack.enter_context(bench_lock(bench))
            if bench.file.simulation.server:
                twin = stack.enter_context(contextlib.closing(served(bench)))
        if options.trace:  # a recorder appends, and a replay would begin with the old traffic
            options.trace.parent.mkdir(parents=True, exist_ok=True)
            options.trace.write_bytes(b"")
        roles = roles_used(plan, bench)
        idle = [role for role in WITH_OUTPUTS if role in bench.roles and role not in roles]
        station = Station(bench, roles, observer, twin, options.trace, options.replay, idle)
        stack.callback(station.close)
        signals = stack.enter_context(Signals(observer.warning))
        with _Execution(plan, station, out, options, signals).running() as run:
            yield run


def _finish_analysis(plan: Plan, out: Path, observer: Observer) -> None:
    with Signals(observer.warning) as signals:
        signals.disarm()
        writer = RunWriter(out, None, warn=observer.warning)
        analysis = AnalysisThread(writer, observer)
        refined = writer.source.meta.get("points_refined", 0)
        for sweep in plan.sweeps:
            for point in range(max(sweep.first_point, refined), sweep.points.stop):
                analysis.add(point)
            analysis.end_sweep()
        if failure := _close(writer, analysis, signals, None):
            raise failure


def _close(
    writer: RunWriter, analysis: AnalysisThread, signals: Signals, failure: BaseException | None
) -> BaseException | None:
    """End the analysis and the run file. Returns why the run is not complete, if it is not."""
    stopped = isinstance(failure, KeyboardInterrupt)
    analysis.finish(cancelled=lambda: stopped or signals.received is not None)
    meta = writer.source.meta
    failure = failure or analysis.failure
    if not failure and signals.received and meta.get("points_refined", 0) < meta["points_planned"]:
        failure = Interrupted(signals.received)
    status = "interrupted" if isinstance(failure, KeyboardInterrupt) else "failed"
    try:
        if failure:
            writer.event(status, str(failure) or type(failure).__name__)
    finally:
        writer.close(status if failure else "complete")
    return failure


def _as_reported(failure: BaseException | None, unsafe: list[str]) -> BaseException | None:
    """The exception that ends a run. On a safe bench, the caller's own is left as it is."""
    if not unsafe and not isinstance(failure, InstrumentError):
        return failure
    cause = (str(failure) or type(failure).__name__) if failure else "all points were measured"
    text = ". ".join([cause, *(f"NOT SAFE: {problem}" for problem in unsafe)])
    error = Interrupted(text) if isinstance(failure, KeyboardInterrupt) else RunError(text)
    error.not_safe, error.__cause__ = tuple(unsafe), failure  # type: ignore[union-attr]
    return error


class _Execution:
    """One run, from connecting the instruments to leaving the bench safe and closing the file."""

    def __init__(
        self, plan: Plan, station: Station, out: Path, options: RunOptions, signals: Signals
    ) -> None:
        self._plan, self._station, self._out = plan, station, out
        self._options, self._signals = options, signals
        self._open: tuple[RunWriter, Logbook, AnalysisThread] | None = None

    @contextlib.contextmanager
    def running(self) -> Iterator[OpenRun]:
        failure: BaseException | None = None
        try:
            try:
                yield self._begin()
            finally:
                self._signals.disarm()
        except BaseException as error:
            failure = error
        unsafe = make_safe(self._station, self._plan)
        kept = self._station.release()
        try:
            failure = self._end(failure, unsafe, kept)
        except Exception as error:
            failure = failure or error
        if reported := _as_reported(failure, unsafe):
            raise reported

    def _begin(self) -> OpenRun:
        plan, station, earlier = self._plan, self._station, self._options.earlier
        station.observer.activity("connecting")
        instruments = station.connect()
        found_on = [role for role, smu in station.smus.items() if smu.state().on]
        for role in found_on:
            station.observer.warning(f"{role} was found on, and is ramped down")
        if unsafe := make_safe(station, plan):
            raise RunError("; ".join(unsafe))
        warnings = station.switch_off_idle()
        station.check_ready(stepping=plan.sequence.wafer is not None)
        check_smu_limits(plan, station.bench, station.smus)
        # A kill may have left the drive backed off, so a resumed run sets it and does not ask.
        power = earlier.get("vna", {}).get("power") if earlier else plan.sequence.s.power
        vna = VnaSession(station, plan, power) if plan.uses_vna else None
        tuning = (
            Tuning(station, plan, vna) if vna and (plan.uses_tuner or plan.uses_receiver) else None
        )
        meta = self._meta(instruments, vna)
        if earlier:
            _check_same(earlier, meta)
        if (noise := plan.sequence.noise) and plan.uses_receiver:
            frequencies = tuning.frequency.tolist() if tuning else list(noise.frequencies)
            station.receiver.configure(frequencies, noise.bandwidth)
        if "tuner" in station.instruments:
            station.tuner.initialize()

        # Only now is the file touched, so that a bench that is not ready costs no earlier run.
        with self._signals.held():
            writer = RunWriter(self._out, None if earlier else meta, warn=station.observer.warning)
            log = Logbook(writer, station, self._signals)
            analysis = AnalysisThread(writer, station.observer)
            self._open = writer, log, analysis
            if earlier:
                writer.event("resumed", f"resumed at point {writer.source.count('raw')}")
                # The next resumption must use the bench as it now is.
                now = _bench_meta(station.bench) | {"instruments": instruments, "measured": False}
                now["settings"] = asdict(stored_settings(writer.source))
                writer.update(**now | {"resumed": earlier.get("resumed", 0) + 1})
                if meta["bench"] != earlier["bench"]:
                    writer.event(
                        "bench", f"the bench file was replaced; it was:\n{earlier['bench']}"
                    )
            for role in found_on:
                writer.event("warning", f"{role} was found on, and was ramped down")
        for doubt in () if earlier else notices(plan, station.bench):
            writer.event("warning", doubt)
        for warning in warnings + (vna.warnings if vna else []):
            log.warn(warning)
        if said := (writer.source.meta.get("simulation") or {}).get("device"):
            station.observer.checked(said)
        return OpenRun(
            plan, station, log, analysis, Steps(plan, station, vna, tuning, log, analysis)
        )

    def _meta(self, instruments: dict[str, InstrumentMeta], vna: VnaSession | None) -> RunMeta:
        plan, bench = self._plan, self._station.bench
        settings = replace(plan.settings, **completed(bench.file.stated_uncertainty))
        meta: RunMeta = {
            "points_planned": plan.points,
            "sequence": plan.document.text,
            **_bench_meta(bench),
            "device": plan.sequence.device.model_dump(exclude_none=True),
            "settings": asdict(settings),
            "instruments": instruments,
            "simulation": None,
        }
        if self._options.scripted:
            meta |= {"scripted": True, "points_planned": 0}
        if dry := self._options.dry:
            device = stand_in(plan, bench).said
            meta["simulation"] = {"seed": dry.seed, "time_scale": dry.time_scale, "device": device}
        elif self._options.replay:
            meta["simulation"] = {"replay": True}
        elif bench.file.simulation.server:
            meta["simulation"] = {"server": True}
        if vna:
            meta["vna"] = vna.describe()
        return meta

    def _end(
        self, failure: BaseException | None, unsafe: list[str], kept: list[str]
    ) -> BaseException | None:
        """With the bench as safe as it can be made. Returns why the run is not complete."""
        observer = self._station.observer
        notes = [
            *(f"NOT SAFE: {problem}" for problem in unsafe),
            *cannot_be_switched_off(self._station),
        ]
        try:
            harms = [f"the simulated device was harmed: {harm}" for harm in self._station.harm()]
            for note in (*notes, *kept, *harms):
                observer.warning(note)
            if self._open:
                writer, log, _ = self._open
                observer.activity("finishing the analysis")
                log.record_retries()
                for kind, texts in (("unsafe", notes), ("warning", kept), ("harm", harms)):
                    for text in texts:
                        writer.event(kind, text)
                writer.update(bench_time=log.elapsed, not_safe=unsafe, measured=not failure)
        except Exception as error:
            failure = failure or error
        if self._open is None:
            return failure
        writer, _, analysis = self._open
        return _close(writer, analysis, self._signals, failure)


def _bench_meta(bench: Bench) -> RunMeta:
    meta: RunMeta = {"bench": bench.document.text, "bench_folder": str(bench.document.folder)}
    if (file := Path(bench.document.name)).is_file():
        meta["bench_file"] = str(file.absolute())
    return meta


def _check_same(earlier: RunMeta, now: RunMeta) -> None:
    for role in ("tuner", "vna"):  # either would change how the noise is measured
        if role in now["instruments"] and role not in earlier["instruments"]:
            raise RunError(f"cannot resume: the run had no {role}, and this bench has one")
    for role, instrument in earlier["instruments"].items():
        found = now["instruments"][role]["identity"] if role in now["instruments"] else None
        if found != instrument["identity"]:
            raise RunError(
                f"cannot resume: the {role} was '{instrument['identity']}' and is now '{found}'"
            )
    for name, value in earlier.get("vna", {}).items():
        # A run may have been begun by a driver that could not tell these states apart.
        vague = name == "correction" and (
            value == "unknown" or (value, now["vna"][name]) == ("off", "partial")
        )
        if now["vna"].get(name) != value and not vague:
            raise RunError(
                f"cannot resume: the VNA's {name} was {value} and is now {now['vna'].get(name)}"
            )
