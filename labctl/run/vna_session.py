"""The VNA as its owner set it up, checked against the plan."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.deembed import vna
from labctl.errors import AnalysisError, RunError
from labctl.noise.checks import vna_compression
from labctl.run.station import Station
from labctl.run.vna_checks import check_correction, check_power, check_stimulus
from labctl.sequence.plan import Plan
from labctl.twoport import grid
from labctl.twoport.matrix import Complex
from labctl.twoport.network import TwoPort
from labctl_drivers import InstrumentError, LinkError
from labctl_drivers.roles import VnaSetup

# For the compression check, in dB. With a smaller step, a change in gain is lost in trace noise.
BACK_OFF, LEAST_BACK_OFF = 6.0, 2.0


class VnaSession:
    """The VNA during a run: its checked set-up, its power, its correction and its sweeps."""

    def __init__(self, station: Station, plan: Plan, power: float | None) -> None:
        """`power` is set if given; otherwise the VNA's own is used."""
        self._station = station
        self._correction: vna.Correction | None = None
        found = station.vna.setup()
        limit = plan.sequence.limits.vna_power
        check_power(found, power, limit)
        check_stimulus(found)
        if power is None and station.vna.controls_source:
            power = found.power  # setting it brings port 2 and the whole band to this level
        self.setup = found if power is None else self._set_power(power)
        check_power(self.setup, None, limit)
        self.warnings = [*found.notes, *check_correction(self.setup, station.bench)]
        doubtful = self.setup.correction == "questionable" and not station.bench.file.vna_correction
        if doubtful and found.correction != "questionable":
            raise RunError(
                f"at {self.setup.power:g} dBm the VNA's correction becomes questionable, as when "
                "an attenuator switches; change s.power, or calibrate the VNA at that level"
            )
        self.flags = ["vna_correction_doubtful"] if doubtful else []  # for every point
        self._kept = self._keep(plan.sequence.s.frequencies)
        checked = plan.sequence.checks.compression and station.vna.controls_source
        self._back_off = self._choose_back_off() if checked else None

    def describe(self) -> dict[str, Any]:
        """For the run file, and for telling whether the set-up is still the same."""
        setup, f = self.setup, self.setup.frequency
        digest = hashlib.sha256(np.round(f).astype("<f8").tobytes()).hexdigest()[:12]
        numbers = {"power": setup.power, "if_bandwidth": setup.if_bandwidth}
        return {
            "frequency": {"start": f[0], "stop": f[-1], "points": len(f), "digest": digest},
            **{name: value for name, value in numbers.items() if not np.isnan(value)},
            "correction": setup.correction,
        }

    def also_keep(self, points: NDArray[np.intp]) -> None:
        self._kept = np.union1d(self._kept, points)

    def correct_with(self, standards: dict[str, TwoPort]) -> list[str]:
        """Correct every later sweep by the bench's method. Returns the warnings."""
        stated, own = self._station.bench.file.vna_correction, self.setup.frequency
        assert stated is not None
        for name, standard in standards.items():
            same_count = len(standard.frequency) == len(own)
            if not (same_count and grid.on_grid(standard.frequency, own).all()):
                raise RunError(
                    f"the {name} standard was not measured on the VNA's present frequencies"
                )
        kit = vna.Kit(**stated.model_dump(exclude={"method", "standards"}))
        try:
            self._correction = vna.solve(stated.method, standards, kit)
        except AnalysisError as error:
            raise RunError(f"the VNA's correction failed: {error}") from None
        doubtful = self._correction.doubtful[self._kept].any()
        self.flags = ["vna_correction_doubtful"] if doubtful else []
        return list(self._correction.warnings)

    def sweep(self, averages: int) -> Complex:
        """S at every point of the VNA's own stimulus. The RF is on only meanwhile."""
        self._station.vna.set_rf(True)
        s = self._station.vna.measure(averages)
        self._station.vna.set_rf(False)
        return self._correction.apply(s) if self._correction else s

    def measure(self, averages: int, whole: bool = False) -> TwoPort:
        """Whatever the probes are on, through the path that the VNA was calibrated in."""
        station, kept = self._station, slice(None) if whole else self._kept
        station.route("vna", "vna")
        station.tuner.move(station.tuner.home)
        return TwoPort(self.setup.frequency[kept], self.sweep(averages)[kept])

    def compresses(self, measured: TwoPort, averages: int) -> bool:
        """Whether the gain just measured changes with less drive."""
        if self._back_off is None:
            return False
        self._station.vna.set_power(self.setup.power - self._back_off)
        weaker = self.sweep(averages)[self._kept]
        self._station.vna.set_power(self.setup.power)
        return vna_compression(measured.s, weaker, self._back_off)

    def _set_power(self, dbm: float) -> VnaSetup:
        self._station.vna.set_power(dbm)
        return self._station.vna.setup()

    def _choose_back_off(self) -> float | None:
        """The largest step down that the VNA takes with its calibration intact, found by trial."""
        power = self.setup.power
        # Rounded down, so that round-off cannot take the level below the range.
        largest = np.floor(100 * min(BACK_OFF, power - self.setup.power_range[0])) / 100
        steps = [float(largest), *(s for s in (BACK_OFF / 2, LEAST_BACK_OFF) if s < largest)]
        step = next((s for s in steps if s >= LEAST_BACK_OFF and self._takes(power - s)), None)
        self._set_power(power)
        if step is None:
            self.warnings.append(
                f"compression is not checked: as it is calibrated, the VNA cannot go "
                f"{LEAST_BACK_OFF:g} dB below {power:g} dBm"
            )
        elif step < BACK_OFF:
            self.warnings.append(
                f"compression is checked {step:g} dB lower, not {BACK_OFF:g} dB: as it is "
                "calibrated, the VNA cannot go further"
            )
        return step

    def _takes(self, dbm: float) -> bool:
        try:
            return self._set_power(dbm).correction == self.setup.correction
        except LinkError:
            raise
        except InstrumentError:
            return False

    def _keep(self, frequencies: tuple[float, ...] | None) -> NDArray[np.intp]:
        own = self.setup.frequency
        if frequencies is None:
            return np.arange(len(own))
        wanted = np.array(frequencies)
        check_stimulus(self.setup, wanted)
        nearest = grid.nearest(own, wanted)
        if grid.on_grid(own, wanted).all():
            return nearest
        band = units.show_band(wanted)
        self.warnings.append(
            f"s.frequencies are not the VNA's points; its own over {band} are kept"
        )
        return np.arange(nearest[0], nearest[-1] + 1)
