"""The calibrations of a run: made, verified and stored, or taken up again after a break."""

import time
from typing import Any

import numpy as np

from labctl import units
from labctl.analysis.stored_run import stored_settings
from labctl.analysis.verification import FAILED, verified
from labctl.deembed.vna import STANDARDS
from labctl.errors import AnalysisError, RunError
from labctl.flags import merge, split_flags
from labctl.noise.repeatability import jitter_of
from labctl.noise.states import choose_states
from labctl.noise.tuner_table import TunerTable
from labctl.noise.y_factor import AnyCalibration, YFactorCalibration, calibration_of
from labctl.records import Measurement, NoiseCalibration, NoiseReadings, Repeatability, SourceStates
from labctl.results.checks import repeatability, verification
from labctl.run.logbook import Logbook
from labctl.run.meter import Meter, ReadingRequest, TunerTour
from labctl.run.powers import ColdSource, NoiseMeasurement
from labctl.run.station import Station
from labctl.run.tuning import Tuning
from labctl.run.vna_session import VnaSession
from labctl.sequence.actions import Place
from labctl.sequence.bench_data import measured_loss
from labctl.sequence.plan import Plan
from labctl.sequence.timing import (
    CALIBRATION_INTEGRATION,
    VERIFICATION_STATES,
    calibration_readings,
    jitter_readings,
)
from labctl.store import codec
from labctl.store.layout import SUMMARY, first_row, last
from labctl.twoport.matrix import pack


def correct_vna(station: Station, plan: Plan, vna: VnaSession, log: Logbook) -> None:
    """Set up error correction for a VNA that has none of its own.

    The standards come from the run, from the bench's files, or from the probes.
    """
    stated = station.bench.file.vna_correction
    if stated is None:
        return
    standards = {}
    for key, name in enumerate(STANDARDS[stated.method]):
        if not log.source.has("standards", key):
            network = station.bench.data.standards.get(name)
            if network is None:
                station.land(Place(f"cal_{name}"))
                network = vna.measure(plan.sequence.s.calibration_averages, whole=True)
            log.put("standards", key, codec.encode_dummy(name, network, **log.context(-1)))
        stored = codec.decode_network(log.source.get("standards", key))
        assert stored is not None
        standards[name] = stored
    for warning in vna.correct_with(standards):
        log.warn(f"the VNA's correction: {warning}")


class NoiseCalibrations:
    """The maker and verifier of a run's noise calibrations.

    `current` is the calibration that noise is measured under.
    """

    def __init__(
        self,
        station: Station,
        plan: Plan,
        vna: VnaSession | None,
        tuning: Tuning | None,
        log: Logbook,
    ) -> None:
        """A bench with no VNA has no `tuning` either."""
        assert plan.sequence.noise is not None
        self._station, self._vna, self._tuning, self._log = station, vna, tuning, log
        self._noise, self._averages = plan.sequence.noise, plan.sequence.s.calibration_averages
        self._has_tuner = plan.has_tuner
        self._frequency = tuning.frequency if tuning else np.array(self._noise.frequencies)
        self._meter = Meter(station, self._frequency, self._noise.bandwidth)
        self.current: NoiseMeasurement | None = None
        self._receiver: AnyCalibration | None = None  # that of `current`
        self.proven = False  # whether it has been made or verified since the instruments connected

    def take_up(self) -> None:
        """Go on with the latest calibration that the run holds."""
        source = self._log.source
        record = last(source, "calibrations")
        if record is None:
            return
        raw = codec.decode_calibration(record)
        current = self._use(source.keys("calibrations")[-1], raw)
        self._meter.jitter = float(np.nan_to_num(raw.repeatability.jitter, nan=1))
        for key in source.keys("verifications"):
            summary = first_row(source.get("verifications", key)[SUMMARY])
            if summary["calibration"] == current.key:
                current.flags += split_flags(summary["flags"])
        age = time.time() - record[SUMMARY]["time"][0]
        if age > self._station.bench.file.calibration_lifetime:
            advice = "resume with --recalibrate to make a new one"
            self._log.warn(f"the noise calibration is {units.show_duration(age)} old; {advice}")

    def prove(self, action: int, temperature: float) -> None:
        """After a break, on the thru: keep the calibration if it still holds, or make a new one."""
        if self.current:
            # A receiver sets its range on its first reading, so give it the same one as then.
            self.current.read([0], hot=1)
            self.proven = self.verify(action, "thru", temperature, avoid=[])
        if not self.proven:
            self.calibrate(action, temperature)

    def characterise(self, action: int) -> SourceStates:
        assert self._tuning is not None
        states = self._tuning.characterise()
        self._log.add("tuners", codec.encode_states(states, **self._log.context(action)))
        return states

    def calibrate(self, action: int, temperature: float) -> None:
        """With the probes on the thru."""
        frequency, tuning = self._frequency, self._tuning
        stated = self._station.bench.stated(frequency)
        states, reflection = self._states(action, stated), np.full(len(frequency), np.nan, complex)
        if path := last(self._log.source, "paths"):
            gain = 1 / measured_loss(path).ratio(frequency)
            stated |= {"input_gain": gain, "path_measured": True}
        measured = self._repeatability(states)

        self._station.observer.activity("receiver calibration")
        reflection = tuning.receiver_reflection() if tuning else reflection
        if self._has_tuner:
            count, longer = calibration_readings(self._noise)
            chosen = np.union1d([0], choose_states(states.reflection, count))
            integration = longer * self._noise.integration
            tour = TunerTour(self._meter, states).visit(chosen, integration, hot=len(chosen))
            readings, flags = tour.readings, tour.flags
        else:
            alone = NoiseMeasurement(self._meter, self._noise, -1, states)
            found = alone.at_home(None, CALIBRATION_INTEGRATION)
            assert found.readings is not None
            readings, flags = found.readings, found.flags
        stated |= {"chuck_temperature": temperature, "repeatability": measured}
        raw = NoiseCalibration(states, reflection, readings, **stated)
        # Only a calibration that works is stored, so that a resumed run makes it again.
        self._use(self._log.source.next_key("calibrations"), raw)
        self._log.add("calibrations", codec.encode_calibration(raw, **self._log.context(action)))
        for flag in merge(flags, *getattr(self._receiver, "flags", ())):
            self._log.warn(f"the noise calibration is flagged {flag}")
        self.verify(action, "thru", temperature, avoid=readings.state.tolist())
        self.proven = True

    def _states(self, action: int, stated: dict[str, Any]) -> SourceStates:
        """Those that are known, if they hold. A maker's file adds the path's gain to `stated`."""
        tuning, count = self._tuning, len(self._frequency)
        if tuning is None:  # the thru is taken as perfect, and the source's reflection is unknown
            thru, unknown = np.tile(pack(0, 1, 1, 0), (1, count, 1, 1)), np.full((1, count), np.nan)
            return SourceStates(self._frequency, np.zeros((1, 1), np.int64), thru, unknown + 0j)
        if not self._has_tuner:
            return tuning.characterise()
        known = self._station.bench.data.tuner
        if isinstance(known, TunerTable):
            if known.rejected:
                self._log.warn(
                    f"{known.rejected} of the {known.total} rows of tuner_calibration are left out"
                )
            known, gain = tuning.from_table(known)
            stated.setdefault("input_gain", gain)
        if own := last(self._log.source, "tuners") or last(self._log.source, "calibrations"):
            known = codec.decode_states(own)
        states = tuning.confirm(known) if known else tuning.characterise()
        if isinstance(states, str):
            self._log.warn(
                f"the tuner is characterised again, since the known calibration fails: {states}"
            )
            states = self.characterise(action)
        return states

    def verify(self, action: int, name: str, temperature: float, avoid: list[int]) -> bool:
        """Whether a passive structure shows the noise that its S-parameters imply."""
        current, receiver = self.current, self._receiver
        assert current and receiver
        self._station.observer.activity(f"verifying on the {name}")
        network = self._vna.measure(self._averages) if self._vna else None
        if self._has_tuner:
            gamma = receiver.gamma_source
            fresh = ~np.isin(np.arange(len(gamma)), avoid)
            chosen = choose_states(gamma, VERIFICATION_STATES, fresh if fresh.any() else None)
            if name == "mismatch":  # it is measured as a transistor is
                chosen = choose_states(gamma, self._noise.states, with_home=True)
            # Cold, a passive structure is as warm as its source whatever Γs is. Hot, it shows Γs.
            readings: NoiseReadings | None = current.read(chosen, hot=len(chosen))
        else:
            readings = current.at_home(network).readings
        context = self._log.context(action) | {"name": name, "calibration": current.key}
        passive = Measurement({}, network, readings, temperature)
        record = verified(passive, receiver, **context)
        self._log.add("verifications", record)
        check = verification(record)
        self._station.observer.checked(check.said)
        if check.passed is False:
            current.flags.append(FAILED)
            departure, limit = (record["departures"][n] for n in ("departure", "limit"))
            failed = (np.abs(departure) > limit) | np.isnan(departure).all()
            self._log.warn(
                f"the {name} departs from the noise that its S-parameters imply by up to "
                f"{100 * np.abs(departure[failed]).max():.1f} %, "
                f"at {failed.sum()} of {len(failed)} frequencies"
            )
        return check.passed is not False

    def _repeatability(self, states: SourceStates) -> Repeatability:
        """Once in a run. What the bench file states is not measured."""
        if self._receiver and np.isfinite(self._receiver.raw.repeatability.jitter):
            return self._receiver.raw.repeatability
        stated, tuning = self._station.bench.file.stated_uncertainty, self._tuning
        tuner = switch = np.nan
        if tuning and self._has_tuner and "tuner_repeatability" not in stated:
            tuner = tuning.tuner_repeatability(states)
        if tuning and "switch_repeatability" not in stated:
            switch = tuning.switch_repeatability()
        self._station.observer.activity("the receiver's jitter")
        self._meter.jitter, tour = 1.0, TunerTour(self._meter, states)
        request = ReadingRequest(0, self._noise.integration, hot=True)
        tour.take([request] * jitter_readings(len(states.frequency)))
        self._meter.jitter = jitter_of(tour.readings)
        found = Repeatability(self._meter.jitter, tuner, switch)
        self._station.observer.checked(repeatability(found).said)
        return found

    def _use(self, key: int, raw: NoiseCalibration) -> NoiseMeasurement:
        """Fails now, rather than after a night of points that cannot be analysed."""
        try:
            self._receiver = receiver = calibration_of(raw, stored_settings(self._log.source).bench)
        except AnalysisError as error:
            raise RunError(str(error)) from None
        if isinstance(receiver, YFactorCalibration):
            self.current = NoiseMeasurement(self._meter, self._noise, key, raw.states)
        else:
            self.current = ColdSource(self._meter, self._noise, key, receiver)
        return self.current
