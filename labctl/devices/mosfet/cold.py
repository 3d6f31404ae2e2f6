"""Series resistances, gd0 and threshold from a gate sweep at VDS = 0.

The channel is then a resistance Rch = K/(VGS − Vth), and what does not vanish with it is extrinsic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import NamedTuple

import numpy as np

from labctl.devices.kind import Numbers
from labctl.devices.terminals import is_cold
from labctl.errors import AnalysisError
from labctl.twoport.convert import Z0, s_to_z
from labctl.twoport.matrix import Complex, Real, inv, pack
from labctl.twoport.network import TwoPort

_ZERO_VDS = 0.004  # below this the channel is passive, and VDS/ID is a ratio of offsets
_DC_ERROR, _VOLTAGE_OFFSET = 0.01, 3e-4  # of a conductance from DC: a share, and volts
_SERIES = ("rg", "rs", "rd")
_SAME_VGS = 0.002
_STRONG_OVERDRIVE = 0.4  # V; nearer threshold Rch leaves its law
_SAME_VBS = 0.02
_FEWEST_BIASES = 4
_FEWEST_FREQUENCIES = 4
_LARGEST_PHASE = 0.3  # of Z22, up to which the channel counts as lumped
# The mobility falls as 1/(1 + θ·(VGS − Vth)), which adds θ·K to rs + rd. No gate sweep of one
# length can tell the two apart. This is a usual θ, in 1/V.
_MOBILITY_FALL = 0.3
_LARGEST_ERROR = 0.25  # relative standard error of rs + rd


class _Reading(NamedTuple):
    vgs: float
    vds: float
    conductance: float  # drain to source, with rs and rd
    sigma: float  # of that
    omega: Real  # the band in which the channel is lumped; empty for a DC reading
    z: Complex

    @property
    def centre(self) -> float:
        """From the gate to the middle of the channel."""
        return self.vgs - self.vds / 2


@dataclass(frozen=True, eq=False)
class Cold:
    """What one device's points at VDS = 0 say of it."""

    series: dict[str, float] = field(default_factory=dict)  # rg, rs and rd, or nothing
    reason: str = ""  # why there are none
    vth: float = nan
    readings: Sequence[_Reading] = field(default=(), repr=False)  # by ascending VGS

    # By source, independent 1σ changes of the series resistances, as (change, 3).
    changes: Mapping[str, Real] = field(default_factory=dict, repr=False)
    vbs: float = 0.0

    def conditions(self, bias: Numbers) -> dict[str, float]:
        return {"vth": self.vth if self._reaches(bias) else nan}

    def _reaches(self, bias: Numbers) -> bool:
        """Another voltage on the body gives another threshold, and so another gd0."""
        return abs(bias.get("vbs", 0.0) - self.vbs) < _SAME_VBS

    def given(self, bias: Numbers, elements: Numbers) -> dict[str, float]:
        """gd0 with the point's rs and rd in series, so that it follows their errors.

        Nothing where the user has given gd0.
        """
        wanted = "gd0" not in bias and self._reaches(bias)
        gd0 = self.gd0(bias.get("vgs", nan), elements) if wanted else nan
        return {"cold_resistance": 1 / gd0 + elements["rs"] + elements["rd"]} if gd0 > 0 else {}

    def errors(self, bias: Numbers, elements: Numbers) -> dict[str, dict[str, Real]]:
        found = {
            source: dict(zip(_SERIES, rows.T, strict=True)) for source, rows in self.changes.items()
        }
        if "cold_resistance" in elements:
            ohms = self._sigma(bias["vgs"], elements) / self.gd0(bias["vgs"], elements) ** 2
            found["cold_conductance"] = {"cold_resistance": np.array([ohms])}
        return found

    def gd0(self, vgs: float, series: Numbers) -> float:
        """The channel's own conductance, without the `rs` and `rd` of `series`.

        NaN outside the sweep, and where those resistances leave nothing for the channel.
        """
        points = self.readings
        if not points or not points[0].vgs - _SAME_VGS <= vgs <= points[-1].vgs + _SAME_VGS:
            return nan
        found = _through(vgs, self._nearest(vgs, 2), series)
        return found if found > 0 else nan

    def _sigma(self, vgs: float, series: Numbers) -> float:
        """Of gd0: the readings' scatter, and what a straight line between them leaves out."""
        pair, gd0 = self._nearest(vgs, 2), self.gd0(vgs, series)
        outside = series.get("rs", 0.0) + series.get("rd", 0.0)
        own = [r.sigma / (1 - r.conductance * outside) ** 2 for r in pair]
        scatter = np.linalg.norm(_weights(vgs, pair) * own)
        curved = _through(vgs, self._nearest(vgs, 3), series)
        return float(np.hypot(scatter, np.nan_to_num(curved - gd0)))

    def _nearest(self, vgs: float, count: int) -> Sequence[_Reading]:
        """The two readings around a gate voltage, and then their neighbour."""
        after = int(np.searchsorted([p.centre for p in self.readings[1:-1]], vgs)) + 1
        first = max(min(after - 1, len(self.readings) - count), 0)
        return self.readings[first : first + count]


def _through(vgs: float, readings: Sequence[_Reading], series: Numbers) -> float:
    """The polynomial through the channel's conductance at these readings."""
    outside = series.get("rs", 0.0) + series.get("rd", 0.0)
    if any(r.conductance * outside >= 1 for r in readings):
        return nan
    g = np.array([r.conductance for r in readings])
    return float(_weights(vgs, readings) @ (g / (1 - g * outside)))


def _weights(vgs: float, readings: Sequence[_Reading]) -> Real:
    """Of each reading in that polynomial."""
    return np.asarray(np.linalg.inv(np.vander([r.centre - vgs for r in readings]))[-1])


def analyse(points: Sequence[tuple[Mapping[str, float], TwoPort | None]]) -> Cold:
    """From the bias and de-embedded S of one device's points.

    Only the cold ones count, and of those the ones whose body is nearest to the source.
    """
    vbs = min((bias.get("vbs", 0.0) for bias, _ in points if is_cold(bias)), key=abs, default=0.0)
    same = [point for point in points if abs(point[0].get("vbs", 0.0) - vbs) < _SAME_VBS]
    return replace(_analyse(same), vbs=vbs)


@np.errstate(all="ignore")
def _analyse(points: Sequence[tuple[Mapping[str, float], TwoPort | None]]) -> Cold:
    usable = []
    for bias, device in points:
        if is_cold(bias) and (reading := _read(bias, device)):
            usable.append(((len(reading.omega) == 0, abs(bias["vds"])), reading))
    # One reading for each gate voltage: S before DC, and the lower VDS before the higher.
    readings: list[_Reading] = []
    for _, reading in sorted(usable, key=lambda ranked: ranked[0]):
        if all(abs(reading.vgs - other.vgs) > _SAME_VGS for other in readings):
            readings.append(reading)
    readings.sort(key=lambda reading: reading.vgs)

    vth, polarity = _threshold(readings)
    # Even 50 mV gives the channel a gm, which moves an ohm or more from rs to rd.
    passive = [r for r in readings if len(r.omega) and abs(r.vds) < _ZERO_VDS]
    strong = [r for r in passive if polarity * (r.vgs - vth) >= _STRONG_OVERDRIVE]
    try:
        series = _series(strong)
        return Cold(series, "", vth, readings, _changes(strong, series, vth))
    except AnalysisError as error:
        return Cold({}, str(error), vth, readings)


def _read(bias: Mapping[str, float], device: TwoPort | None) -> _Reading | None:
    vgs, vds, current = bias.get("vgs", nan), bias["vds"], bias.get("id", nan)
    if not np.isfinite(vgs):
        return None
    if device is not None:
        z = s_to_z(device.s)
        good = np.isfinite(z).all(axis=(-2, -1)) & (device.frequency > 0) & (z[:, 1, 1] != 0)
        omega, z = 2 * np.pi * device.frequency[good], z[good]
        if len(omega) >= _FEWEST_FREQUENCIES:
            y = 1 / z[:, 1, 1]
            lumped = max(int(np.sum(np.abs(np.angle(y)) < _LARGEST_PHASE)), _FEWEST_FREQUENCIES)
            omega, z = omega[:lumped], z[:lumped]
            x = (omega / omega[-1]) ** 2
            terms = np.column_stack([np.ones(lumped), x])
            solver = np.linalg.pinv(terms)
            line = solver @ y.real[:lumped]
            variance = np.sum((y.real[:lumped] - terms @ line) ** 2) / (lumped - 2)
            return _Reading(vgs, vds, line[0], np.sqrt(variance * solver[0] @ solver[0]), omega, z)
    if abs(vds) >= _ZERO_VDS and np.isfinite(current):
        # At this VDS the channel is not quite uniform, and its reading has an offset.
        sigma = abs(current / vds) * np.hypot(_DC_ERROR, _VOLTAGE_OFFSET / vds)
        return _Reading(vgs, vds, current / vds, sigma, np.empty(0), np.empty(0, complex))
    return None


def _threshold(readings: Sequence[_Reading]) -> tuple[float, float]:
    """Where the steepest tangent to the conductance meets zero, and the slope's sign."""
    if len(readings) < 3:
        return nan, nan
    v, g = np.array([(r.centre, r.conductance) for r in readings]).T
    slope = np.diff(g) / np.diff(v)
    k = int(np.argmax(np.abs(slope)))
    # A channel that is never off by half is not seen to turn on, and the tangent means nothing.
    if not (g.max() > 0 and g.min() < g.max() / 2):
        return nan, nan
    return float(v[k] - g[k] / slope[k]), float(np.sign(slope[k]))


def _series(strong: Sequence[_Reading]) -> dict[str, float]:
    if len(strong) < _FEWEST_BIASES:
        raise AnalysisError(
            f"series resistances need a gate sweep at VDS = 0 from near threshold, with "
            f"S-parameters at {_FEWEST_BIASES} voltages or more that are {_STRONG_OVERDRIVE} V "
            f"beyond it; there are {len(strong)}"
        )
    outside, sigma = _outside(strong)
    if not (sigma < _LARGEST_ERROR * outside and outside * max(r.conductance for r in strong) < 1):
        raise AnalysisError(
            f"the channel's resistance does not extrapolate over gate bias: rs + rd comes to "
            f"{outside:.3g} ± {sigma:.2g} ohm"
        )
    found = dict(zip(_SERIES, _parted(strong, outside).tolist(), strict=True))
    for name, value in found.items():
        if not value >= 0:
            raise AnalysisError(f"{name} extrapolates over gate bias to {value:.3g} ohm")
    return found


def _changes(strong: Sequence[_Reading], series: Numbers, vth: float) -> dict[str, Real]:
    """The scatter, by leaving out each reading in turn, and the error of the law itself."""
    count, outside = len(strong), series["rs"] + series["rd"]
    parts = ([*strong[:k], *strong[k + 1 :]] for k in range(count))
    without = np.array([_parted(part, _outside(part)[0]) for part in parts])
    scatter = (without - without.mean(axis=0)) * np.sqrt(1 - 1 / count)
    k = np.median([(1 / r.conductance - outside) * abs(r.vgs - vth) for r in strong])
    step = 1e-3 * outside
    slope = (_parted(strong, outside) - _parted(strong, outside - step)) / step
    return {"cold_scatter": scatter, "model": (slope * _MOBILITY_FALL * k)[None]}


def _outside(strong: Sequence[_Reading]) -> tuple[float, float]:
    """rs + rd and its σ. R = R0 + K/(V − Vt) is linear as R·V = R0·V + Vt·R + constant."""
    v, g = np.array([(r.centre, r.conductance) for r in strong]).T
    terms = np.column_stack([v, 1 / g, np.ones(len(v))]) * g[:, None] ** 2
    if not np.isfinite(terms).all():
        raise AnalysisError("the channel does not conduct at every gate voltage beyond threshold")
    solver, target = np.linalg.pinv(terms), v * g
    fitted = solver @ target
    variance = np.sum((target - terms @ fitted) ** 2) / max(len(v) - 3, 1)
    return float(fitted[0]), float(np.sqrt(variance * solver[0] @ solver[0]))


def _parted(strong: Sequence[_Reading], outside: float) -> Real:
    """rg, rs and rd, where the channel's resistance comes to zero."""
    channel = np.array([1 / r.conductance for r in strong]) - outside
    rs = _intercept(channel, np.array([_common_resistance(r) for r in strong]), 1 / channel)
    rd = outside - rs
    rg = _intercept(channel, np.array([_gate_resistance(r, rs, rd) for r in strong]), 1 / channel)
    return np.array([rg, rs, rd])


def _common_resistance(r: _Reading) -> float:
    """Re Z12 at low frequency: rs, and half of a symmetric channel."""
    trust = 1 / np.abs(r.z[:, 0, 0] + Z0)  # an error in S grows by this in Z12
    return _intercept(r.omega**2, (r.z[:, 0, 1] + r.z[:, 1, 0]).real / 2, trust)


def _gate_resistance(r: _Reading, rs: float, rd: float) -> float:
    """From the lag of Y12 = −jω·cgd·(1 − R·Y11). R is rg, and a twelfth of a uniform channel.

    Re Z11 would hold a third of the channel, and the whole of any resistance in series with cgs.
    """
    y = inv(r.z - pack(rs, rs, rs, rs + rd))
    jw = 1j * r.omega / r.omega[-1]
    terms = np.column_stack([-jw, jw * y[:, 0, 0]])
    target = y[:, 0, 1]
    if not np.isfinite(y).all():
        return nan
    solver = np.linalg.pinv(np.vstack([terms.real, terms.imag]))
    feedback, delayed = solver @ np.concatenate([target.real, target.imag])
    return float(delayed / feedback)


def _intercept(x: Real, y: Real, trust: Real) -> float:
    """At x = 0, of the straight line through points with errors of 1/trust."""
    weight = trust**2 / np.sum(trust**2)
    dx = x - weight @ x
    return float(weight @ y - (weight @ x) * (weight @ (dx * y)) / (weight @ dx**2))
