"""One structure and one set of bias-independent elements for a whole sweep."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from labctl.extract.circuit import CircuitFit
from labctl.extract.fitting import POOR_FIT
from labctl.extract.hbt.problem import circuit_for
from labctl.extract.hbt.structure import TESTS
from labctl.extract.joint import fit_jointly
from labctl.twoport.network import TwoPort

_QUORUM = 0.25  # share of the points whose own fit must have an element
_ROLL_OFF = 0.9  # of peak fT: beyond this, base push-out changes what is otherwise constant
_MOST_POINTS = 16


@np.errstate(all="ignore")
def fit_sweep(
    devices: Sequence[TwoPort],
    fits: Sequence[CircuitFit],
    known: Mapping[str, float],
    common: Collection[str],
) -> dict[str, float]:
    """The common elements that are not known, and zero for each optional one left out."""
    chosen = _before_roll_off(fits)
    if not chosen:
        return {}
    own = [fits[k].elements for k in chosen]
    absent = {
        name: 0.0
        for name in TESTS
        if name not in known and np.mean([e[name] > 0 for e in own]) < _QUORUM
    }
    circuit, fixed = circuit_for({**known, **absent})
    starts = [{**e, "rbi": e["rb"] - e["rbx"]} for e in own]
    names = {"rbi" if name == "rb" else name for name in common}
    found = fit_jointly(circuit, [devices[k] for k in chosen], starts, fixed, names, screen=False)
    if "rbi" in found:
        found["rb"] = found.pop("rbi") + (fixed | found)["rbx"]
    return found | absent


def _before_roll_off(fits: Sequence[CircuitFit]) -> list[int]:
    """The points that fit and are not in high injection, thinned evenly along the bias."""
    good = np.array([k for k, found in enumerate(fits) if found.fit_error <= POOR_FIT], dtype=int)
    if not len(good):
        return []
    gm, gbe, cbe, cbc, re, rc = (
        np.array([fits[k].elements[name] for k in good])
        for name in ("gm", "gbe", "cbe", "cbc", "re", "rc")
    )
    ft = np.nan_to_num(gm / (cbe + cbc + gm * cbc * (re + rc)))
    # The input capacitance at the terminals rises with the current, before the peak and after.
    injection = (cbe + 0 * gbe) / (1 + gm * re)
    keep = (injection <= injection[ft.argmax()]) | (ft >= _ROLL_OFF * ft.max())
    ordered = good[keep][np.argsort(injection[keep])]
    picks = np.unique(np.linspace(0, len(ordered) - 1, _MOST_POINTS).round().astype(int))
    return [int(k) for k in ordered[picks]]
