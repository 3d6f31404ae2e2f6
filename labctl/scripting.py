"""A bench that a script or a notebook drives, under a sequence's limits."""

import contextlib
import math
import queue
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path
from typing import Any

from labctl import deembed
from labctl.analysis.stored_run import stored_settings
from labctl.errors import InputError, RunError, suggest
from labctl.point_result import PointResult
from labctl.results.added import Origins
from labctl.results.run import noise_rows, point_row
from labctl.run.bias import LimitExceeded
from labctl.run.engine import OpenRun, RunOptions, opened
from labctl.run.observer import Observer
from labctl.run.safety import make_safe
from labctl.sequence import fields, schema
from labctl.sequence.actions import Action, Calibrate, Dummy, Levels, Place, Sweep, Verify, Visit
from labctl.sequence.bench import Bench
from labctl.sequence.document import Document, InvalidKey
from labctl.sequence.levels import ONE_RANGE
from labctl.sequence.needs import check_smu_limits
from labctl.sequence.plan import Plan, levels_of, make_plan

_MEASURED = ("dc", "s", "noise")
_DECADES = 6  # of source ranges for a forced current


class _Results(Observer):
    """Hands each result to the script, which waits for it."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self.waiting: queue.SimpleQueue[PointResult] = queue.SimpleQueue()

    def warning(self, text: str) -> None:
        self._warn(text)

    def result(self, point: int, result: PointResult) -> None:
        self.waiting.put(result)


class OpenBench:
    """The instruments of a bench inside `open_bench`. Each measurement goes into its run file.

    Args:
        run: The open run.
        results: Where the analysis puts each point's results.
    """

    def __init__(self, run: OpenRun, results: _Results, path: Path) -> None:
        self._path = path
        self._open: OpenRun | None = run
        self._results, sequence = results, run.plan.sequence
        self._visit = Visit(Place("device"), sequence.device.dimensions(), sequence.device.name)
        self._action, self._points, self._dummies = 0, 0, list[str]()
        self._levels: Levels | None = None  # the bias that is on
        self._has_s = False

    def calibrate(self, what: str = "noise") -> None:
        """Remove the bias, and calibrate on the thru, as the step `calibrate` does.

        Args:
            what: "noise", "tuner" or "path".

        Example:
            >>> with open_bench("sweep.yaml", "thru.h5", sim=True) as bench:
            ...     bench.calibrate()
        """
        _choose("what", what, ("noise", "tuner", "path"))
        self._need("noise")
        self._do(Calibrate(what, Place("thru")))

    def verify(self, structure: str) -> None:
        """Remove the bias, and check the calibration on a passive structure.

        Args:
            structure: "thru", "attenuator" or "mismatch".

        Example:
            >>> with open_bench("sweep.yaml", "verified.h5", sim=True) as bench:
            ...     bench.calibrate()
            ...     bench.verify("attenuator")
        """
        _choose("structure", structure, ("thru", "attenuator", "mismatch"))
        self._need("noise", calibrated=True)
        self._do(Verify(Place(structure)))

    def dummies(self, *names: str) -> None:
        """Remove the bias, and measure the dummies. They come before the device's S-parameters.

        Args:
            names: Of "open", "short", "thru1" and "thru2". The method follows from them.

        Example:
            >>> with open_bench("sweep.yaml", "pads.h5", sim=True) as bench:
            ...     bench.dummies("open", "short")
        """
        self._need("s")
        for name in names:
            _choose("dummies", name, fields.DUMMIES)
        if self._has_s and not set(names) <= set(self._dummies):
            raise InputError("the first of each dummy must come before the first S-parameters")
        for name in names:
            self._do(Dummy(Place(name)))
            self._dummies.append(name)

    def set_bias(self, **levels: float | str) -> dict[str, float]:
        """Ramp to a bias, in the sequence's order and within its limits, and read it when steady.

        Args:
            levels: By terminal: volts, or text such as "1.2 V" or "10 uA". Each needs one.

        Returns:
            The voltages and currents at the probe tips.

        Raises:
            InputError: A level is past a limit. The bias is as it was.
            RunError: A reading was past a limit, and the bias has been removed.

        Example:
            >>> with open_bench("sweep.yaml", "bias.h5", sim=True) as bench:
            ...     print(f"{bench.set_bias(gate=1.2, drain='1 V')['id']:.3f} A")
            0.015 A
        """
        run, wanted = self._run, self._checked(levels)
        assert run.steps.sweeper is not None
        bias, settle, old = run.steps.sweeper.bias, run.plan.sequence.bias.settle, self._levels
        with self._guarded():
            if old is None or self._reach(old) != self._reach(wanted):
                self.off()
                run.station.land(self._visit.place)
                bias.switch_on(self._reach(wanted), wanted.rows[0])
            self._levels = wanted
            bias.apply(wanted.rows[0], settle)
            values, flags = bias.read_steady(settle)
            self._heed(flags)
        return values

    def measure(self, *what: str) -> dict[str, Any]:
        """Measure and store one point at the present bias.

        Args:
            what: Of "dc", "s" and "noise". By default, only DC.

        Returns:
            Its first row of points.csv. Under "noise" are its rows of noise.csv.

        Example:
            >>> with open_bench("sweep.yaml", "script.h5", sim=True) as bench:
            ...     bench.dummies("open", "short")
            ...     _ = bench.set_bias(gate="1.2 V", drain="1 V")
            ...     print(f"{bench.measure('s')['gm']:.3f} S")
            0.028 S
        """
        run = self._run
        for name in what:
            self._need(_choose("measure", name, _MEASURED), calibrated=True)
        measured = frozenset(
            {"dc", *what} | ({"s"} if "noise" in what and run.plan.has_vna else set())
        )
        if self._levels is None and not run.plan.terminals:
            self.set_bias()
        if self._levels is None:
            raise InputError("the bias is off; call set_bias first")
        if "s" in measured and not self._has_s:
            self._choose_method()
        sweep = Sweep(
            self._visit, self._points, self._levels, measured, run.plan.sequence.bias.settle
        )
        assert run.steps.sweeper is not None
        with self._guarded():
            try:
                run.steps.sweeper.one(self._action, sweep, run.steps.noise)
            finally:
                self._points = run.log.source.count("raw")
                run.log.update(points_planned=self._points)
            result = self._result()
            self._heed([flag for flag in result.flags if flag == "compliance"])
        point = sweep.first_point
        result = Origins(run.log.source, self._path).added_to(point, result)
        return point_row(point, result) | {"noise": list(noise_rows(point, result))}

    def off(self) -> None:
        """Ramp the bias down and switch it off. The end of the block does so too.

        Example:
            >>> with open_bench("sweep.yaml", "off.h5", sim=True) as bench:
            ...     _ = bench.set_bias(gate=1.2, drain=1.0)
            ...     bench.off()
        """
        run, was_on, self._levels = self._run, self._levels is not None, None
        if was_on and run.steps.sweeper:
            with self._guarded():
                run.steps.sweeper.bias.switch_off()

    @property
    def _run(self) -> OpenRun:
        if self._open is None:
            raise InputError("the bench is closed: its `with` block has ended")
        return self._open

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """The script may catch the error and go on, so the bench is made safe before it sees it."""
        try:
            yield
        except BaseException as error:
            self._levels = None
            if not isinstance(error, KeyboardInterrupt):
                make_safe(self._run.station, self._run.plan)
            if isinstance(error, LimitExceeded):
                raise RunError(f"{error}; the bias is removed") from None
            raise

    def _heed(self, flags: list[str]) -> None:
        if "compliance" in flags and self._run.plan.sequence.bias.on_compliance != "flag":
            raise LimitExceeded("an SMU is in compliance")
        for flag in dict.fromkeys(flags):
            self._results.warning(f"the bias is flagged {flag}")

    def _checked(self, levels: Mapping[str, float | str]) -> Levels:
        run, sweep = self._run, {}
        try:
            for name, level in levels.items():
                text = (
                    f"{float(level)!r} V"
                    if isinstance(level, Real) and not isinstance(level, bool)
                    else level
                )
                value, unit = fields.scalar(text, ("V", "A"), name)
                sweep[name] = fields.Series((value,), unit)
            step = schema.SweepStep.model_construct(sweep=sweep, measure=["dc"])
            found = levels_of(run.plan.sequence, step, self._visit.conditions)
        except InvalidKey as error:
            cause = str(error).replace("point 0 asks for", "this is")
            raise InputError(cause, key=".".join(map(str, error.path))) from None
        whole = replace(run.plan.sweeps[0], levels=self._reach(found))
        check_smu_limits(replace(run.plan, actions=(whole,)), run.station.bench, run.station.smus)
        return found

    def _reach(self, levels: Levels) -> Levels:
        return _within_limits(self._run.plan, levels)

    def _need(self, what: str, calibrated: bool = False) -> None:
        run = self._run
        if what not in run.plan.sweeps[0].measure:
            lacking = "a 'noise' section in the sequence" if what == "noise" else "a VNA"
            raise InputError(f"this needs {lacking}, and '{what}' among open_bench's `measure`")
        if what == "noise" and calibrated and run.steps.noise is None:
            raise InputError("this needs a noise calibration; call calibrate first")

    def _choose_method(self) -> None:
        run = self._run
        method = run.plan.sequence.options["method"] or deembed.default_method(self._dummies)
        if missing := [name for name in deembed.METHODS[method] if name not in self._dummies]:
            raise InputError(f"{method} needs the {missing[0]}; call dummies first")
        self._end_sweep()  # the points so far keep the settings that they began with
        run.log.update(settings=asdict(replace(stored_settings(run.log.source), method=method)))
        self._has_s = True

    def _do(self, action: Calibrate | Verify | Dummy) -> None:
        self.off()
        self._end_sweep()
        with self._guarded():
            self._run.steps.do(self._action, action)
        self._action += 1

    def _end_sweep(self) -> None:
        self._run.analysis.end_sweep()
        self._action += 1

    def _result(self) -> PointResult:
        while not self._run.analysis.failure:
            with contextlib.suppress(queue.Empty):
                return self._results.waiting.get(timeout=0.1)
        raise self._run.analysis.failure


def _choose(key: str, word: str, choices: Iterable[str]) -> str:
    if word not in choices:
        raise InputError(f"'{word}' is not known; {suggest(str(word), choices)}", key=key)
    return word


def _within_limits(plan: Plan, like: Levels) -> Levels:
    """All that may be asked for in the units, and of a current with the sign, of these levels."""
    columns = []
    for terminal, unit, level in zip(plan.terminals, like.units, like.rows[0], strict=True):
        limits = plan.limits(terminal)
        currents = [
            math.copysign(limits.current, level) / (ONE_RANGE + 1) ** k for k in range(_DECADES)
        ]
        columns.append(limits.voltage * (_DECADES // 2) if unit == "V" else tuple(currents))
    return Levels(like.units, tuple(zip(*columns, strict=True)) or ((),))


@contextlib.contextmanager
def scripted(
    document: Document,
    bench: Bench,
    out: Path,
    measure: Iterable[str] | None,
    options: RunOptions,
    warn: Callable[[str], None],
) -> Iterator[OpenBench]:
    plan, results = make_plan(document, scripted=True), _Results(warn)
    sequence = plan.sequence
    if key := "wafer" if sequence.wafer else "chuck" if sequence.chuck else None:
        raise document.error((key,), "a script measures one device, at the chuck's own temperature")
    able = ["s"] * ("vna" in bench.roles) + ["noise"] * (sequence.noise is not None)
    wanted = {
        _choose("measure", name, _MEASURED) for name in (able if measure is None else measure)
    }
    if "noise" in wanted and sequence.noise is None:
        raise document.error(("noise",), "this key is required to measure noise")
    wanted |= {"dc"} | ({"s"} if "noise" in wanted and "vna" in bench.roles else set())
    # These actions are never carried out. They say which instruments and ranges are needed.
    zero = Levels(("V",) * len(plan.terminals), ((0.0,) * len(plan.terminals),))
    levels = plan.sweeps[0].levels if plan.sweeps else _within_limits(plan, zero)
    actions: list[Action] = [Calibrate("noise", Place("thru"))] * ("noise" in wanted)
    actions.append(Sweep(Visit(Place("device"), {}), 0, levels, frozenset(wanted), 0.0))
    plan = replace(plan, actions=tuple(actions), settings=replace(plan.settings, method="none"))
    with opened(plan, bench, out, results, replace(options, scripted=True)) as run:
        run.steps.begin()
        handle = OpenBench(run, results, out)
        try:
            yield handle
        finally:
            handle._open = None
            run.analysis.end_sweep()
