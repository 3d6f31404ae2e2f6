"""S-parameters, the noise calibration and noise powers, through the switches and the tuner."""

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.errors import AnalysisError, RunError
from labctl.noise.receiver import Receiver, calibrate
from labctl.noise.states import choose_states
from labctl.records import NoiseCalibration, NoiseReadings, SourceStates
from labctl.run.station import Station
from labctl.sequence.plan import Plan
from labctl.sequence.timing import CALIBRATION_INTEGRATION, CANDIDATES_PER_STATE
from labctl.twoport import grid
from labctl.twoport.gain import output_reflection
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl_drivers.roles import VnaSetup


class Analyser:
    """The VNA as its owner calibrated it, checked against the plan."""

    def __init__(self, station: Station, plan: Plan) -> None:
        self._station = station
        self.warnings: list[str] = []
        wanted, limit = plan.sequence.s, plan.sequence.limits.vna_power
        if wanted.power is not None:
            station.vna.set_power(wanted.power)
        self.setup = station.vna.setup()
        if self.setup.power > limit:
            raise RunError(
                f"the VNA drives {self.setup.power:g} dBm, past the limit of {limit:g} dBm; "
                "lower it with s.power, or raise limits.vna_power"
            )
        if self.setup.correction == "off":
            raise RunError("the VNA's correction is off; calibrate it to the probe tips first")
        if self.setup.correction != "on":
            self.warnings.append(f"the VNA's correction is {self.setup.correction}")
        self._kept = self._keep(self.setup, wanted.frequencies)

    def check_covers(self, frequency: Real) -> None:
        own = self.setup.frequency
        if not grid.covered(own, frequency).all():
            raise RunError(
                f"the VNA is calibrated for {_band(own)}, which does not cover {_band(frequency)}"
            )

    def sweep(self, averages: int) -> Complex:
        """S at every point of the VNA's own stimulus. The RF is on only meanwhile."""
        self._station.vna.set_rf(True)
        s = self._station.vna.measure(averages)
        self._station.vna.set_rf(False)
        return s

    def measure(self, averages: int) -> TwoPort:
        """Whatever the probes are on, through the path that the VNA was calibrated in."""
        station = self._station
        if "switch" in station.instruments:
            station.switch.route("vna", "vna")
        if "tuner" in station.instruments:
            station.tuner.move(station.tuner.home)
        return TwoPort(self.setup.frequency[self._kept], self.sweep(averages)[self._kept])

    def also_keep(self, points: NDArray[np.intp]) -> None:
        self._kept = np.union1d(self._kept, points)

    def _keep(self, setup: VnaSetup, frequencies: tuple[float, ...] | None) -> NDArray[np.intp]:
        own = setup.frequency
        if np.any(np.diff(own) <= 0):
            raise RunError("the VNA's frequencies do not ascend; set it to a frequency sweep")
        if frequencies is None:
            return np.arange(len(own))
        wanted = np.array(frequencies)
        self.check_covers(wanted)
        nearest = grid.nearest(own, wanted)
        if grid.on_grid(own, wanted).all():
            return nearest
        self.warnings.append(
            f"s.frequencies are not the VNA's points; its own over {_band(wanted)} are kept"
        )
        return np.arange(nearest[0], nearest[-1] + 1)


class NoiseBench:
    """The cold-source measurement."""

    def __init__(self, station: Station, plan: Plan, analyser: Analyser) -> None:
        assert plan.sequence.noise is not None
        self._station, self._analyser, self._noise = station, analyser, plan.sequence.noise
        self._averages = plan.sequence.s.calibration_averages
        own, wanted = analyser.setup.frequency, np.array(self._noise.frequencies)
        analyser.check_covers(wanted)
        off = wanted[~grid.on_grid(own, wanted)]
        if len(off) and not self._noise.snap:
            # A tuner's phase can turn right round between two of the VNA's points.
            near = units.show(own[grid.nearest(own, off[:1])[0]], "Hz", 9)
            raise RunError(
                f"the noise frequency {units.show(off[0], 'Hz', 9)} is not one of the VNA's "
                f"(the nearest is {near}); choose its points, or set 'snap: true' under noise"
            )
        self._points = np.unique(grid.nearest(own, wanted))
        self.frequency = own[self._points]
        analyser.also_keep(self._points)
        station.receiver.configure(self.frequency.tolist(), self._noise.bandwidth)

    def calibrate(self) -> NoiseCalibration:
        """With the probes on the thru."""
        station, file = self._station, self._station.bench.file
        assert file.noise_source and file.room_temperature and file.chuck_temperature
        states = self._characterise()
        station.tuner.move(station.tuner.home)
        station.switch.route("vna", "receiver")
        receiver_reflection = self._sweep()[:, 0, 0]
        self._positions = states.position
        chosen = np.union1d([0], choose_states(states.reflection, self._noise.states))
        readings, _ = self._read(
            chosen, CALIBRATION_INTEGRATION * self._noise.integration, hot=True
        )
        return NoiseCalibration(
            states,
            receiver_reflection,
            readings,
            file.noise_source.enr.ratio(self.frequency),
            1 / file.noise_source.path_loss.ratio(self.frequency),
            file.room_temperature,
            file.chuck_temperature,
        )

    def use(self, calibration: NoiseCalibration) -> Receiver:
        """Fails now, rather than after a night of points that cannot be analysed."""
        try:
            receiver = calibrate(calibration)
        except AnalysisError as error:
            raise RunError(f"the noise calibration failed: {error}") from None
        self._positions, self._gamma = calibration.states.position, receiver.gamma_source
        self._usual = choose_states(self._gamma, self._noise.states)
        return receiver

    def measure(self, dut: TwoPort) -> tuple[NoiseReadings | None, list[str]]:
        gamma_out = output_reflection(dut.s_at(self.frequency), self._gamma)
        stable = np.max(np.abs(gamma_out), axis=-1) < 1
        chosen = self._usual
        if not stable[chosen].all():
            if stable.sum() < 4:
                return None, ["no_stable_states"]
            chosen = choose_states(self._gamma, min(self._noise.states, int(stable.sum())), stable)
        return self._read(chosen, self._noise.integration, hot=False)

    def _sweep(self) -> Complex:
        return self._analyser.sweep(self._averages)[self._points]

    def _characterise(self) -> SourceStates:
        station = self._station
        count = CANDIDATES_PER_STATE * self._noise.states
        home, *others = station.tuner.candidates(count, self.frequency.tolist())
        positions, s, reflection = [home, *sorted(others)], [], []
        for i, position in enumerate(positions, 1):
            station.observer.activity(f"tuner state {i} of {len(positions)}")
            station.tuner.move(position)
            station.switch.route("vna", "vna")
            s.append(self._sweep())
            if i == 1 and not np.all(np.abs(s[0][:, 1, 0]) > 0.5):
                raise RunError(
                    "the VNA sees no thru (|S21| < 0.5); check the probes and the switches"
                )
            station.switch.route("noise_source", "vna")
            reflection.append(self._sweep()[:, 1, 1])
        return SourceStates(self.frequency, np.array(positions), np.array(s), np.array(reflection))

    def _read(
        self, states: NDArray[np.intp], integration: float, hot: bool
    ) -> tuple[NoiseReadings, list[str]]:
        station = self._station
        station.switch.route("noise_source", "receiver")
        order = np.sort(states)  # states are numbered along the carriage's travel
        powers = []
        for state in order:
            station.tuner.move(tuple(self._positions[state].tolist()))
            powers.append(station.receiver.measure(integration, hot))
        cold, warm = np.array([p.cold for p in powers]), np.array([p.hot for p in powers])
        readings = NoiseReadings(
            self.frequency, order, cold, warm, np.array([p.scatter for p in powers])
        )
        return readings, [flag for p in powers for flag in p.flags]


def _band(frequency: Real) -> str:
    return f"{units.show(frequency[0], 'Hz')} to {units.show(frequency[-1], 'Hz')}"
