"""gmb/gm from the drain current at several voltages of the body. See docs/methods/circuits.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from labctl.devices.laws import alike
from labctl.twoport.convert import s_to_y
from labctl.twoport.matrix import Mask, Real
from labctl.twoport.network import TwoPort

MEASURED = "gmb_over_gm_dc"

_SAME = 0.005  # V
# How far a point may lie from the sweep, in V. The ratio hardly changes over that.
_REACH_GATE, _REACH_BODY, _REACH_DRAIN = 0.25, 0.25, 0.3
# And the furthest level that counts: beyond it the slopes are no longer the point's.
_SPAN_GATE, _SPAN_BODY, _SPAN_OF_TWO = 0.31, 0.65, 0.35
_LARGEST = 2.0  # a back gate on a thin oxide comes near 1


@dataclass(frozen=True, eq=False)
class BodySweep:
    """The DC points of one device, as columns."""

    vgs: Real
    vds: Real
    vbs: Real
    current: Real

    @np.errstate(all="ignore")
    def conditions(self, bias: Mapping[str, float], device: TwoPort | None) -> dict[str, float]:
        """The ratio of two slopes of ID. The series resistances lower both alike."""
        vgs, vds, vbs = bias.get("vgs", np.nan), bias.get("vds", np.nan), bias.get("vbs", 0.0)
        near = _nearest(
            self.vds, vds, 1, _REACH_DRAIN * max(abs(vds), 0.1), np.ones(len(self.vds), bool)
        )
        # Only the gate voltages at which the body was swept tell of it.
        labels = alike((self.vgs, _SAME))
        swept = [
            k for k in np.unique(labels[near]) if np.ptp(self.vbs[near & (labels == k)]) > 4 * _SAME
        ]
        near &= (np.abs(self.vgs - vgs) < _SPAN_GATE) & (np.abs(self.vbs - vbs) < _SPAN_BODY)
        near = _nearest(self.vgs, vgs, 3, _REACH_GATE, near & np.isin(labels, swept))
        near = _nearest(self.vbs, vbs, 3, _REACH_BODY, near)
        if not near.any():
            return {}
        g, b = self.vgs[near] - vgs, self.vbs[near] - vbs
        gates, bodies = (len(np.unique(alike((x, _SAME)))) for x in (g, b))
        # A power of ID between the laws of weak and strong inversion is nearly a parabola.
        terms = [g**i * b**j for i in range(gates) for j in range(bodies)]
        root = np.abs(self.current[near]) ** 0.25
        found, _, rank, _ = np.linalg.lstsq(np.column_stack(terms), root)
        if bodies < 2 or rank < len(terms) or (bodies == 2 and np.ptp(b) > _SPAN_OF_TWO):
            return {}
        if gates > 1:
            ratio = found[1] / found[bodies]
        else:
            gm = _measured_gm(device) if abs(g.mean()) < 4 * _SAME else np.nan
            ratio = 4 * found[0] ** 3 * found[1] * np.sign(self.current[near].mean()) / gm
        return {MEASURED: float(ratio)} if 0 < ratio < _LARGEST else {}


def analyse(points: Sequence[Mapping[str, float]]) -> BodySweep | None:
    rows = np.array([[bias.get(n, np.nan) for n in ("vgs", "vds", "vbs", "id")] for bias in points])
    rows = rows[np.isfinite(rows).all(axis=1)]
    return BodySweep(*rows.T) if len(rows) and np.ptp(rows[:, 2]) > 4 * _SAME else None


def _nearest(values: Real, wanted: float, count: int, reach: float, among: Mask) -> Mask:
    """The rows at the nearest few levels; none if even the nearest is out of reach."""
    if not among.any() or not np.abs(values[among] - wanted).min() <= reach:
        return np.zeros(len(values), bool)
    labels = alike((np.where(among, values, np.nan), _SAME))
    by_distance = labels[among][np.argsort(np.abs(values[among] - wanted), kind="stable")]
    return among & np.isin(labels, list(dict.fromkeys(by_distance.tolist()))[:count])


def _measured_gm(device: TwoPort | None) -> float:
    """Re Y21 at the lowest frequencies."""
    y21 = s_to_y(device.s)[:, 1, 0].real if device else np.empty(0)
    y21 = y21[np.isfinite(y21)]
    return float(np.median(y21[:3])) if len(y21) else np.nan
