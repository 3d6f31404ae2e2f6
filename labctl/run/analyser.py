"""The VNA as its owner set it up, checked against the plan."""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.deembed import vna
from labctl.errors import AnalysisError, RunError
from labctl.noise.checks import vna_compression
from labctl.run.station import Station
from labctl.sequence.plan import Plan
from labctl.twoport import grid
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort

BACK_OFF = 6.0  # dB, for the compression check


class Analyser:
    def __init__(self, station: Station, plan: Plan, power: float | None) -> None:
        """`power` is set if given; otherwise the VNA's own is used."""
        self._station = station
        self._correction: vna.Correction | None = None
        self.warnings: list[str] = []
        self.flags: list[str] = []  # for every point
        if power is not None:
            station.vna.set_power(power)
        self.setup = station.vna.setup()
        limit = plan.sequence.limits.vna_power
        if self.setup.power > limit:
            raise RunError(
                f"the VNA drives {self.setup.power:g} dBm, past the limit of {limit:g} dBm; "
                "lower it with s.power, or raise limits.vna_power"
            )
        self._check_correction()
        if np.any(np.diff(self.setup.frequency) <= 0):
            raise RunError("the VNA's frequencies do not ascend; set it to a frequency sweep")
        self._kept = self._keep(plan.sequence.s.frequencies)

    def describe(self) -> dict[str, Any]:
        """For the run file, and for telling whether the set-up is still the same."""
        f = self.setup.frequency
        digest = hashlib.sha256(np.round(f).astype("<f8").tobytes()).hexdigest()[:12]
        span = {"start": f[0], "stop": f[-1], "points": len(f), "digest": digest}
        known = {
            k: v
            for k, v in asdict(self.setup).items()
            if not (isinstance(v, float) and np.isnan(v))
        }
        return known | {"frequency": span}

    def check_covers(self, frequency: Real) -> None:
        own = self.setup.frequency
        if not grid.covered(own, frequency).all():
            bands = units.show_band(own), units.show_band(frequency)
            raise RunError("the VNA is calibrated for {}, which does not cover {}".format(*bands))

    def also_keep(self, points: NDArray[np.intp]) -> None:
        self._kept = np.union1d(self._kept, points)

    def correct_with(self, standards: dict[str, TwoPort]) -> list[str]:
        """Correct every later sweep by the bench's method. Returns the warnings."""
        stated, own = self._station.bench.file.vna_correction, self.setup.frequency
        assert stated is not None
        for name, standard in standards.items():
            if (
                len(standard.frequency) != len(own)
                or not grid.on_grid(standard.frequency, own).all()
            ):
                raise RunError(
                    f"the {name} standard was not measured on the VNA's present frequencies"
                )
        kit = vna.Kit(**stated.model_dump(exclude={"method", "standards"}))
        try:
            self._correction = vna.solve(stated.method, standards, kit)
        except AnalysisError as error:
            raise RunError(f"the VNA's correction failed: {error}") from None
        self.flags = (
            ["vna_correction_doubtful"] if self._correction.doubtful[self._kept].any() else []
        )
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
        if "switch" in station.instruments:
            station.switch.route("vna", "vna")
        if "tuner" in station.instruments:
            station.tuner.move(station.tuner.home)
        return TwoPort(self.setup.frequency[kept], self.sweep(averages)[kept])

    def compresses(self, measured: TwoPort, averages: int) -> bool:
        """Whether the gain just measured changes with less drive."""
        if not self._station.vna.controls_source:
            return False
        self._station.vna.set_power(self.setup.power - BACK_OFF)
        weaker = self.sweep(averages)[self._kept]
        self._station.vna.set_power(self.setup.power)
        return vna_compression(measured.s, weaker)

    def _check_correction(self) -> None:
        bench, state = self._station.bench, self.setup.correction
        if bench.data.standards and state in ("on", "interpolated"):
            raise RunError(
                "the VNA's own correction is on, so vna_correction's files would be applied twice"
            )
        if bench.file.vna_correction:
            return
        if state == "off":
            raise RunError(
                "the VNA's correction is off; calibrate it to the probe tips, "
                "or give the bench a vna_correction"
            )
        if state != "on":
            self.warnings.append(f"the VNA's correction is {state}")

    def _keep(self, frequencies: tuple[float, ...] | None) -> NDArray[np.intp]:
        own = self.setup.frequency
        if frequencies is None:
            return np.arange(len(own))
        wanted = np.array(frequencies)
        self.check_covers(wanted)
        nearest = grid.nearest(own, wanted)
        if grid.on_grid(own, wanted).all():
            return nearest
        band = units.show_band(wanted)
        self.warnings.append(
            f"s.frequencies are not the VNA's points; its own over {band} are kept"
        )
        return np.arange(nearest[0], nearest[-1] + 1)
