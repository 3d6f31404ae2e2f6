"""The parameters of one DC curve. docs/methods/dc.md gives each definition.

Voltages ascend and are those of an n-type device: the caller turns a p-type one round.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labctl.columns import declare, plain
from labctl.twoport.correlation import BOLTZMANN, CHARGE
from labctl.twoport.matrix import Real

TABLE = "dc"
LINEAR_BELOW = 0.205  # V of VDS: 0.2, with room for its reading
COARSE_STEP = 0.11  # V

# Per square, which is to say times W/L.
_SLOPE_FROM, _DIBL_AT, _THRESHOLD_AT = 0.5e-9, 2e-9, 100e-9
_LEAST_STEP = 0.025  # V: a derivative over less would be mostly the SMU's noise
_LEAST_FLOOR, _ABOVE_FLOOR = 1e-13, 30
_SPIKE, _BASE_NOISE = 1.5, 2e-10  # a ratio, and A
_AT_ZERO = 0.002  # V: a level of zero reads a little to either side
_FORWARD_ACTIVE = (0.6, 1.4)  # V of VCE: past the knee, and before a fast device's avalanche

declare(
    [
        *plain("V", "vth vth_constant_current vgs_on early_voltage vcb", TABLE),
        *plain("V/decade", "subthreshold_slope", TABLE),
        *plain("V/V", "dibl", TABLE),
        *plain("A", "id_on id_off", TABLE),
        *plain("S", "gm_max", TABLE),
        *plain("1/V", "gm_over_id", TABLE),
        *plain("ohm", "on_resistance", TABLE),
        *plain("1", "points beta ideality_ic ideality_ib", TABLE),
        *plain("text", "curve vth_method", TABLE),
    ]
)


@np.errstate(all="ignore")
def crossing(v: Real, i: Real, current: float) -> float:
    """The voltage at which the current last rises through this one; NaN if it never does."""
    below = np.flatnonzero(~(i >= current))
    if not len(below) or (k := below[-1]) == len(v) - 1 or not i[k] > 0:
        return math.nan
    return float(np.interp(math.log(current), np.log(i[k : k + 2]), v[k : k + 2]))


def floor_of(i: Real) -> float:
    """The least current that is clear of leakage and of the SMU's noise."""
    low = i[: np.argmax(i > 0.01 * i.max()) + 1]
    stalls = np.flatnonzero((np.diff(low) <= 0) | (low[:-1] <= 0))
    stalled = np.abs(low[max(stalls[-1] - 2, 0) : stalls[-1] + 2]).max() if len(stalls) else 0.0
    return max(_ABOVE_FLOOR * max(float(stalled), _LEAST_FLOOR), float(i[0]) * (1 + 1e-9))


def steepest_decade(v: Real, i: Real, below: float = math.inf) -> tuple[float, float]:
    """The fewest volts that a decade takes below that voltage, and the current at its middle."""
    found, floor = [], floor_of(i)
    for start in floor * 10 ** np.arange(0, math.log10(max(i.max() / floor, 1)) - 1, 0.25):
        low, high = crossing(v, i, start), crossing(v, i, 10 * start)
        if low < high < below:
            found.append((high - low, float(start * 10**0.5)))
    return min(found, default=(math.nan, math.nan))


def slopes(v: Real, y: Real) -> Real:
    """Central differences, one-sided at the ends."""
    step = np.maximum(np.gradient(v), _LEAST_STEP)
    low, high = np.maximum(v - step, v[0]), np.minimum(v + step, v[-1])
    return np.asarray((np.interp(high, v, y) - np.interp(low, v, y)) / (high - low))


@np.errstate(all="ignore")
def transfer(v: Real, i: Real, vds: float, squares: float) -> tuple[dict[str, float], float, bool]:
    """A FET's figures, the current at which to take its DIBL, and whether its threshold is sure.

    `squares` is W/L, or NaN.
    """
    is_linear, gm = vds <= LINEAR_BELOW, slopes(v, i)
    y = i if is_linear else np.sqrt(np.maximum(i, 0))
    steep = slopes(v, y)
    k = int(np.argmax(steep))
    vth = float(v[k] - y[k] / steep[k] - is_linear * vds / 2) if steep[k] > 0 else math.nan
    least, probe = _SLOPE_FROM * squares, _DIBL_AT * squares
    slope = crossing(v, i, 10 * least) - crossing(v, i, least)
    if not (slope > 0 and least > floor_of(i) / 3):
        slope, probe = steepest_decade(v, i, below=vth)
    efficiency = slopes(v, np.log(np.maximum(i, 1e-30)))[1:][i[:-1] >= floor_of(i) * (1 - 1e-6)]
    off = v[0] if v[0] < vth < 0 else 0.0  # a depletion device is on at zero
    reaches = v[0] - _AT_ZERO < off < min(v[-1], vth)
    at_zero = np.interp(off, v, np.log(np.abs(i))) if reaches else math.nan
    figures = {
        "vth": vth,
        "vth_constant_current": crossing(v, i, _THRESHOLD_AT * squares),
        "subthreshold_slope": slope,
        "vgs_on": float(v[-1]),
        "id_on": float(i[-1]),
        "id_off": float(np.exp(at_zero)),
        "gm_max": float(gm.max()),
        "gm_over_id": float(efficiency.max()) if len(efficiency) else math.nan,
    }
    return figures, probe, 0 < k < len(v) - 1


def has_spike(v: Real, i: Real) -> bool:
    """Whether one step is far steeper than any three in a row, as beside a wrong reading."""
    rise = np.diff(i) / np.diff(v)
    steady = np.median(sliding_window_view(np.pad(rise, 1, "edge"), 3), axis=-1)
    return bool(np.abs(rise).max() > _SPIKE * steady.max())


def reverses(ic: Real, ib: Real) -> bool:
    """Whether the base's current turns round while the transistor conducts, as in avalanche."""
    return bool(((ib < -_BASE_NOISE) & (ic > -10 * ib)).any())


@np.errstate(all="ignore")
def gummel(v: Real, ic: Real, ib: Real, kelvin: float) -> dict[str, float]:
    # Below this lies leakage, and above it the resistances and self-heating show.
    least = max(1e-4 * ic.max(), floor_of(ic))
    ends = np.array([crossing(v, ic, current) for current in (least, 1e-2 * ic.max())])

    def ideality(i: Real) -> float:
        low, high = np.interp(ends, v, np.log(np.maximum(i, 1e-30)))
        is_clear = high - low > 1 and low > math.log(floor_of(i) * (1 - 1e-6))
        return np.ptp(ends) * CHARGE / (BOLTZMANN * kelvin * (high - low)) if is_clear else math.nan

    found = {"ideality_ic": ideality(ic)}
    if np.isfinite(ib).all() and ib.max() > 0:
        clear = (ib >= floor_of(ib) * (1 - 1e-6)) & (ic > 0)
        found["beta"] = float((ic / ib)[clear].max()) if clear.any() else math.nan
        found["ideality_ib"] = ideality(ib)
    return found


@np.errstate(all="ignore")
def output(v: Real, i: Real, control: Real, is_bipolar: bool) -> dict[str, float]:
    """`control` is the current of the base or gate."""
    low, high = _FORWARD_ACTIVE if is_bipolar else (v[-1] / 2, v[-1])
    flat = (v >= low) & (v <= high)
    flat = flat if flat.sum() >= 3 else v >= low
    found = {}
    if flat.sum() >= 3:
        slope, intercept = np.polyfit(v[flat], i[flat], 1)
        found["early_voltage"] = float(intercept / slope) if min(slope, intercept) > 0 else math.nan
        found |= {"beta": float(np.median((i / control)[flat]))} if is_bipolar else {}
    if not is_bipolar and len(first := np.flatnonzero((v > 0.01) & (v <= LINEAR_BELOW) & (i > 0))):
        found["on_resistance"] = float(v[first[0]] / i[first[0]])
    return found
