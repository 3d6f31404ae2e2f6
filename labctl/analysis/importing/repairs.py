"""What the user asks to have put right in the raw data on its way into a new run file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from labctl import units
from labctl.errors import InputError
from labctl.formats.plausibility import flag_implausible
from labctl.records import Measurement, NoiseReadings
from labctl.store import codec
from labctl.store.layout import Record
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import ca_to_cy, cy_to_ca
from labctl.twoport.gain import available_gain
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import noise_factor

Warn = Callable[[str], None]

# In units of T0. A gate or base sends out more noise than this. Noise parameters that were measured
# in the forward direction, laid on the reverse gain, imply far less.
_LEAST_EMITTED = 0.15


@dataclass(frozen=True)
class Repairs:
    """The band to keep, and whether to swap the ports."""

    band: tuple[float, float] | None = None
    swap_ports: bool = False

    def dummy(self, network: TwoPort) -> TwoPort:
        """It keeps the points around the band, to be interpolated between."""
        if self.band:
            f = network.frequency
            first = np.searchsorted(f, self.band[0], "right") - 1
            last = np.searchsorted(f, self.band[1])
            kept = slice(max(first, 0), last + 1)
            network = TwoPort(f[kept], network.s[kept])
        return replace(network, s=_turned(network.s)) if self.swap_ports else network

    def point(self, point: Measurement, warn: Warn) -> Measurement:
        if self.swap_ports and (point.readings is not None or point.simulated):
            raise InputError("only other tools' data can be turned round", key="swap_ports")
        if self.swap_ports and point.network:
            point = replace(point, network=_swapped(point.network, warn))
        return self.within_band(point)

    def record(self, kind: str, record: Record, warn: Warn) -> Record:
        """Of an earlier run."""
        if (
            self == Repairs()
            or kind not in ("raw", "dummies")
            or record.keys().isdisjoint(("s", "powers"))
        ):
            return record
        if kind == "dummies":
            dummy = self.dummy(TwoPort(record["s"]["frequency"], record["s"]["s"]))
            return record | {"s": {"frequency": dummy.frequency, "s": dummy.s}}
        point = self.point(codec.decode_measurement(record), warn)
        point = flag_implausible([point], warn)[0] if self.swap_ports else point
        return codec.encode_measurement(point, **codec.context_of(record))

    def within_band(self, point: Measurement) -> Measurement:
        network, readings = point.network, point.readings
        if self.band and readings and network is None:
            return replace(
                point, readings=_cut(readings, covered(np.array(self.band), readings.frequency))
            )
        if self.band is None or network is None:
            return point
        inside = covered(np.array(self.band), network.frequency)
        if not inside.any():
            own = units.show_band(network.frequency)
            raise InputError(f"none of the frequencies, {own}, is in it", key="band")
        f = network.frequency[inside]

        def of_noise(frequency: Real) -> Mask:
            """Those that have lost their S go too."""
            lost = covered(network.frequency, frequency) & ~covered(f, frequency)
            return covered(np.array(self.band), frequency) & ~lost

        kept = of_noise(network.noise_frequency)
        if readings is not None:
            readings = _cut(readings, of_noise(readings.frequency))
        tables = dict(point.simulated)
        if "noise" in tables:
            tables["noise"] = {name: column[kept] for name, column in tables["noise"].items()}
        sigma = point.noise_sigma
        return replace(
            point,
            network=TwoPort(f, network.s[inside], network.noise_frequency[kept], network.ca[kept]),
            readings=readings,
            simulated=tables,
            noise_sigma=sigma[kept] if sigma is not None and kept.any() else None,
        )


def _cut(readings: NoiseReadings, kept: Mask) -> NoiseReadings | None:
    cut = {name: getattr(readings, name)[..., kept] for name in ("frequency", "cold", "hot")}
    return replace(readings, **cut) if kept.any() else None


def _turned(matrices: Complex) -> Complex:
    return matrices[..., ::-1, ::-1].copy()


@np.errstate(all="ignore")
def _swapped(network: TwoPort, warn: Warn) -> TwoPort:
    ca = network.ca
    if network.has_noise:
        s = network.s_at(network.noise_frequency)
        emitted = np.abs(available_gain(s, np.zeros(len(s), complex))) * (noise_factor(ca) - 1)
        emitted = emitted[np.isfinite(emitted)]
        if len(emitted) and np.median(emitted) > _LEAST_EMITTED:
            y = s_to_y(s)
            ca = cy_to_ca(_turned(ca_to_cy(ca, y)), _turned(y))
        else:
            warn("the noise parameters are kept: they are too low to be those of the reverse way")
    return replace(network, s=_turned(network.s), ca=ca)


def parse_band(low: str | float | None, high: str | float | None) -> tuple[float, float]:
    """Either end may be left open."""
    try:
        ends = [
            default if end in ("", None) else units.parse(str(end), "Hz", bare=True)
            for end, default in ((low, 0.0), (high, math.inf))
        ]
    except ValueError as error:
        raise InputError(str(error), key="band") from None
    if not 0 <= ends[0] <= ends[1]:
        raise InputError("expected the lower frequency first, as in 2GHz:20GHz", key="band")
    return ends[0], ends[1]
