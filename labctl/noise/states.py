"""Choosing the tuner states that best determine four noise parameters."""

import numpy as np
from numpy.typing import NDArray

from labctl.twoport.correlation import T0
from labctl.twoport.gain import output_reflection
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.parameters import parameters_to_ca
from labctl.twoport.waves import basis, delivered_temperature

# The scatter is relative, so a state tells most where the total noise is low. The device is not
# known yet, so the weights are those of a typical small transistor: its Γopt lies towards the
# open circuit, which is also where a source sees the gate noise.
TYPICAL_DEVICE = parameters_to_ca(np.array(1.8), np.array(60.0), np.array(0.6 * np.exp(0.5j)))

# Towards the edge of the chart the error of Γs outgrows the scatter; at this |Γs| they are equal.
_TRUSTED_REFLECTION = 0.85
_STEEPNESS = 24

_RIDGE = 1e-6  # keeps the information invertible while fewer than four states are held
_LEAST_IMPROVEMENT = 1e-9

# Trace noise can make a state that is just unstable look stable.
STABILITY_MARGIN = 0.015


def stable_states(s: Complex, gamma_source: Complex, error: Real | float = 0.0) -> Mask:
    """(state,): those that keep a device of this S stable over the band, with Γs off by `error`."""
    margin = np.clip((1 - np.abs(s[:, 1, 1])) / 2, 0, STABILITY_MARGIN)
    steepness = np.abs(s[:, 0, 1] * s[:, 1, 0] / (1 - s[:, 0, 0] * gamma_source) ** 2)
    unstable = np.abs(output_reflection(s, gamma_source)) + error * steepness >= 1 - margin
    # Where no state is stable none can be preferred; the fit leaves that frequency out.
    return ~np.any(unstable[:, ~unstable.all(axis=0)], axis=-1) & ~unstable.all()


def choose_states(
    gamma_source: Complex, count: int, usable: Mask | None = None, with_home: bool = False
) -> NDArray[np.intp]:
    """Ascending indices of `count` distinct states, or of all usable ones if there are fewer.

    `gamma_source` is (state, frequency); `usable` is (state,) or (state, frequency). The choice is
    D-optimal over the band: it maximises Σ log det of each frequency's information matrix, by
    adding the best state in turn and then exchanging states while that gains. `with_home`
    keeps state 0 among them, if it is usable.
    """
    rows = _weighted_rows(gamma_source, usable)
    candidates = np.flatnonzero(rows.any(axis=(0, 2)))
    if count >= len(candidates):
        return candidates
    rows = rows[:, candidates]

    chosen = [0] if with_home and candidates[0] == 0 else []
    kept = len(chosen)
    for _ in range(kept, count):
        chosen.append(int(np.argmax(_gains(rows, chosen))))

    improved = True
    while improved:
        improved = False
        for place, held in enumerate(chosen[kept:], kept):
            gains = _gains(rows, chosen[:place] + chosen[place + 1 :])
            best = int(np.argmax(gains))
            if gains[best] > gains[held] + _LEAST_IMPROVEMENT:
                chosen[place], improved = best, True
    return np.sort(candidates[chosen])


def _weighted_rows(gamma_source: Complex, usable: Mask | None) -> Real:
    """(frequency, state, 4): relative change of each power per T0 of each noise coefficient."""
    valid = np.abs(gamma_source) < 1
    if usable is not None:
        valid &= usable.reshape(len(valid), -1)
    gamma = np.where(valid, gamma_source, 0)
    total = 1 - np.abs(gamma) ** 2 + delivered_temperature(TYPICAL_DEVICE, gamma) / T0
    error = np.hypot(1, (np.abs(gamma) / _TRUSTED_REFLECTION) ** _STEEPNESS)
    return (basis(gamma) * (valid / (total * error))[..., None]).swapaxes(0, 1)


def _gains(rows: Real, held: list[int]) -> Real:
    """What adding each state would add to Σ log det, by det(M + r·rᵀ) = det M·(1 + rᵀ·M⁻¹·r)."""
    information = rows[:, held].mT @ rows[:, held] + _RIDGE * np.eye(4)
    gains = np.log1p(np.vecdot(rows @ np.linalg.inv(information), rows)).sum(axis=0)
    gains[held] = -np.inf
    return gains
