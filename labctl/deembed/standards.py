"""Whether raw sweeps can be those of calibration standards.

Raw data has the loss and gain of the test set in it, so every test here is of a ratio.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from labctl.errors import AnalysisError
from labctl.twoport.matrix import Complex, Mask, Real

_NEGLIGIBLE = 0.1
_LEAK = 0.3  # of the thru's transmission; more than this is no reflecting standard
_SAME_LINE = 0.03  # under 2° of phase


def refuse_if_mostly(wrong: Mask, cause: str) -> None:
    """A wrong standard spoils the band; a few bad frequencies are only doubtful."""
    if 2 * wrong.sum() > wrong.size:
        raise AnalysisError(cause)


@np.errstate(all="ignore")
def check_standards(raw: Mapping[str, Complex]) -> Mask:
    """The frequencies that can be solved. Raises AnalysisError for a standard that is wrong."""
    valid = np.asarray(np.isfinite(list(raw.values())).all(axis=(0, 2, 3)))
    if not valid.any():
        raise AnalysisError("there is no frequency at which every standard has a value")
    usable = valid.copy()

    def require(holds: Mask, cause: str) -> None:
        refuse_if_mostly(~holds[valid], cause)
        usable[~holds] = False

    passes = {name: _mean(s[:, 1, 0], s[:, 0, 1]) for name, s in raw.items()}
    reflects = {n: np.diagonal(s, 0, 1, 2) for n, s in raw.items() if n not in ("thru", "line")}
    full = np.max([_mean(*ports.T) for ports in reflects.values()], axis=0)
    for name in (name for name in raw if name not in reflects):
        require(
            passes[name] > _NEGLIGIBLE * full,
            f"the VNA sees no {name}: next to nothing passes; check that both probes are on it",
        )
    for name in reflects:
        require(
            passes[name] < _LEAK * passes["thru"],
            f"the {name} standard transmits like a thru; check what the probes were on",
        )

    if "line" in raw:
        alike = np.abs(raw["line"][:, 1, 0] / raw["thru"][:, 1, 0] - 1) < _SAME_LINE
        if alike[usable].all():
            raise AnalysisError("the thru and the line are the same; check what the probes were on")
        usable &= ~alike
    else:
        apart = {(a, b): np.abs(reflects[a] - reflects[b]) for a, b in combinations(reflects, 2)}
        span = np.max(list(apart.values()), axis=0)
        # The two reflection trackings multiply to about the two of transmission.
        require(
            _mean(*span.T) > 2 * _NEGLIGIBLE * passes["thru"],
            "short, open and load are all the same at a port; check that both probes touch them",
        )
        for (a, b), distance in apart.items():
            for port in (0, 1):
                require(
                    distance[:, port] > _NEGLIGIBLE * span[:, port],
                    f"the {a} and the {b} are the same at port {port + 1}; check the contact",
                )
    if not usable.any():
        raise AnalysisError("the standards do not determine a correction at any frequency")
    return usable


def _mean(a: Complex | Real, b: Complex | Real) -> Real:
    return np.sqrt(np.abs(a * b))
