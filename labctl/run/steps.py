"""Carrying out each action of a plan that the run does not yet hold."""

import itertools

from labctl.analysis.stored_run import action_of
from labctl.deembed.checks import dummy_warnings
from labctl.errors import RunError
from labctl.run.analysis_thread import AnalysisThread
from labctl.run.calibration import NoiseCalibrations, correct_vna
from labctl.run.chuck import ThermalChuck
from labctl.run.logbook import Logbook
from labctl.run.path import calibrate_path
from labctl.run.powers import NoiseMeasurement
from labctl.run.station import Station
from labctl.run.sweeper import Sweeper
from labctl.run.tuning import Tuning
from labctl.run.vna_session import VnaSession
from labctl.sequence import timing
from labctl.sequence.actions import Action, Calibrate, Dummy, Place, SetChuck, Sweep, Verify
from labctl.sequence.plan import Plan
from labctl.store import codec


class Steps:
    """The loop over a plan's actions. It passes over those that the run already holds."""

    def __init__(
        self,
        plan: Plan,
        station: Station,
        vna: VnaSession | None,
        tuning: Tuning | None,
        log: Logbook,
        analysis: AnalysisThread,
    ) -> None:
        self._plan, self._station, self._vna = plan, station, vna
        self._log, self._analysis = log, analysis
        self._observer, self._clock = station.observer, station.clock
        self._noise = None
        if tuning or plan.uses_receiver:
            self._noise = NoiseCalibrations(station, plan, vna, tuning, log)
        self.sweeper = None
        if plan.sweeps:
            self.sweeper = Sweeper(plan, station, vna, log, self._temperature, self._stored)
        self._chuck = ThermalChuck(plan, station, log)
        self._pace = timing.Pace(plan)
        self._last_point: float | None = None
        self._held = {
            kind: {action_of(log.source, kind, key) for key in log.source.keys(kind)}
            for kind in ("calibrations", "tuners", "paths", "verifications", "dummies")
        }

    @property
    def noise(self) -> NoiseMeasurement | None:
        """Under the latest calibration."""
        return self._noise.current if self._noise else None

    def begin(self) -> None:
        if self._vna:
            correct_vna(self._station, self._plan, self._vna, self._log)

    def carry_out(self, recalibrate: bool = False) -> None:
        self.begin()
        if self._noise and not recalibrate:
            self._noise.take_up()
        due: SetChuck | None = None  # a temperature is set only if something is left to do at it
        thru: tuple[int, Calibrate] | None = None
        for number, action in enumerate(self._plan.actions):
            if isinstance(action, SetChuck):
                due = action
            elif not self._is_held(number, action):
                if due:
                    self._chuck.set(due.temperature)
                    due = None
                if thru and self._noise and not self._noise.proven and self._uses_noise(action):
                    self._station.land(thru[1].place)
                    self._noise.prove(thru[0], self._wafer_temperature())
                self.do(number, action)
            elif isinstance(action, Sweep):
                self._catch_up(action)
            if isinstance(action, Calibrate) and action.what == "noise":
                thru = number, action
            if isinstance(action, Sweep):
                self._analysis.end_sweep()
            else:
                self._pace.done(timing.duration(self._plan, action))
        if self._plan.sequence.wafer:
            self._station.lift(by_prober=True)

    def _is_held(self, number: int, action: Action) -> bool:
        if isinstance(action, Sweep):
            return self.sweeper is not None and self.sweeper.is_done(action)
        if isinstance(action, Calibrate):
            return (
                number
                in self._held["calibrations" if action.what == "noise" else f"{action.what}s"]
            )
        return number in self._held["verifications" if isinstance(action, Verify) else "dummies"]

    @staticmethod
    def _uses_noise(action: Action) -> bool:
        if isinstance(action, Sweep):
            return "noise" in action.measure
        return isinstance(action, Verify)

    def do(self, number: int, action: Calibrate | Verify | Dummy | Sweep) -> None:
        self._last_point = None
        if isinstance(action, Sweep):
            assert self.sweeper is not None
            self._catch_up(action)
            self.sweeper.run(number, action, self.noise)
            return
        self._station.land(action.place)
        self._observer.activity(str(action.place))
        if isinstance(action, Dummy):
            self._dummy(number, action.place)
            return
        if isinstance(action, Calibrate) and action.what == "path":
            assert self._vna is not None
            calibrate_path(self._station, self._plan, self._vna, self._log, number)
            return
        assert self._noise is not None
        if isinstance(action, Calibrate) and action.what == "tuner":
            self._noise.characterise(number)
            return
        temperature = self._wafer_temperature()
        if isinstance(action, Verify):
            self._noise.verify(number, action.place.structure, temperature, avoid=[])
        else:
            self._noise.calibrate(number, temperature)

    def _dummy(self, number: int, place: Place) -> None:
        assert self._vna is not None
        averages = self._plan.sequence.s.calibration_averages
        for landing in itertools.count(1):
            network = self._vna.measure(averages)
            warnings = [found.warning for found in dummy_warnings(place.structure, network)]
            if not (warnings and self._lands_again(place, warnings[0], landing)):
                break
            self._station.land(place, again=True)
        self._station.switched = False
        for sentence in warnings:
            self._log.warn(f"{place}: {sentence}")
        self._log.add(
            "dummies", codec.encode_dummy(place.structure, network, **self._log.context(number))
        )

    def _lands_again(self, place: Place, warning: str, landings: int) -> bool:
        """Once without asking. An automatic prober then goes on, since nobody may be there."""
        if landings == 1:
            self._observer.warning(f"{place}: {warning}; landing again")
            return True
        if not self._station.by_hand(place):
            return False
        choice = self._station.choose(f"{place}: {warning}. Choose", ("again", "go on", "stop"))
        if choice == "stop":
            raise RunError(f"stopped by the operator at the {place}: {warning}")
        return choice == "again"

    def _temperature(self) -> float | None:
        if self._plan.sequence.chuck:
            return self._station.prober.temperature()
        return self._station.bench.file.chuck_temperature

    def _wafer_temperature(self) -> float:
        temperature = self._temperature()
        assert temperature is not None  # a bench that measures noise states it
        return temperature

    def _catch_up(self, sweep: Sweep) -> None:
        """Count the points measured before a break, and analyse those not yet refined."""
        source = self._log.source
        for point in (point for point in sweep.points if source.has("raw", point)):
            self._pace.done(timing.duration(self._plan, sweep))
            if point >= source.meta.get("points_refined", 0):
                self._analysis.add(point)

    def _stored(self, sweep: Sweep, point: int, timed: bool) -> None:
        now = self._clock.now()
        taken = now - self._last_point if timed and self._last_point is not None else None
        self._last_point = now
        self._pace.done(timing.duration(self._plan, sweep), taken)
        self._observer.point_done(point + 1, self._pace.seconds_left)
        self._analysis.add(point)
