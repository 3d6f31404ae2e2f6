"""Cables, bias tees and probes, known from files, between the noise source and the device."""

from collections.abc import Sequence

import numpy as np

from labctl.errors import AnalysisError
from labctl.twoport.gain import available_gain, output_reflection
from labctl.twoport.grid import covered, on_grid, resample
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.network import TwoPort

# A cubic through points 20° apart is off by under 1e-3. A whole turn between two points would
# look like none, so their distance is limited too.
_PART_TURN, _PART_STEP = np.radians(20), 500e6
_LARGEST_CHANGE = 0.35  # of any S-parameter between points: a full reflection that turns by 20°


def interpolable(grid: Real, s: Complex, wanted: Real, turn: float, step: float) -> Mask:
    """(..., wanted): whether S is on the grid, or between points close enough for its phase.

    Between the four points of the cubic, S21 may turn by `turn` radians and f rise by `step`.
    """
    exact = np.broadcast_to(on_grid(grid, wanted), (*s.shape[:-3], len(wanted)))
    if len(grid) < 4:
        return exact
    first = np.clip(np.searchsorted(grid, wanted) - 2, 0, len(grid) - 4)
    nodes = first[:, None] + np.arange(4)
    near = s[..., nodes, :, :]
    forward = near[..., 1, 0]
    fine = np.abs(np.angle(forward[..., 1:] * forward[..., :-1].conj())) <= turn
    fine &= np.abs(np.diff(near, axis=-3)).max(axis=(-2, -1)) <= _LARGEST_CHANGE
    fine &= np.diff(grid[nodes]) <= step * (1 + 1e-6)
    return exact | (covered(grid, wanted) & fine.all(axis=-1))


def parts_at(parts: Sequence[TwoPort], frequency: Real) -> list[Complex]:
    """The S of each part. Raises AnalysisError where that would be a guess."""
    found = []
    for part in parts:
        _check_covers(part, frequency)
        s = resample(part.frequency, part.s, frequency)
        passes = np.isfinite(s).all(axis=(-2, -1)) & (s[:, 1, 0] != 0)
        if not passes.all():
            raise AnalysisError(f"{_name(part)} passes nothing at {ghz(frequency[~passes][0])}")
        fine = interpolable(part.frequency, part.s, frequency, _PART_TURN, _PART_STEP)
        if not fine.all():
            raise AnalysisError(
                f"{_name(part)} has no point at {ghz(frequency[~fine][0])}, and its points are "
                "too far apart to interpolate the phase; measure it at the noise frequencies"
            )
        found.append(s)
    return found


def follow(chain: Sequence[Complex], points: int) -> tuple[Complex, Real]:
    """The reflection and the available gain at the end of a chain fed by a matched source."""
    gamma, gain = np.zeros(points, dtype=complex), np.ones(points)
    for s in chain:
        gamma, gain = output_reflection(s, gamma), gain * available_gain(s, gamma)
    return gamma, gain


def path_gain(parts: Sequence[TwoPort], frequency: Real) -> Real:
    """The available gain of the parts in turn, each entered at port 1, from a matched source."""
    if parts and all(np.array_equal(part.frequency, parts[0].frequency) for part in parts):
        # On a common grid no phase need be interpolated, only the gain, which varies slowly.
        _check_covers(parts[0], frequency)
        grid = parts[0].frequency
        gain = np.interp(frequency, grid, follow([part.s for part in parts], len(grid))[1])
    else:
        gain = follow(parts_at(parts, frequency), len(frequency))[1]
    check_gain(gain, frequency)
    return gain


def check_gain(gain: Real, frequency: Real) -> None:
    # Trace noise takes a nearly lossless part a little past 1.
    wrong = ~((gain > 0) & (gain < 1.02))
    if wrong.any():
        raise AnalysisError(
            f"the input path's S-parameters give an available gain of {gain[wrong][0]:.3g} at "
            f"{ghz(frequency[wrong][0])}, and that of a passive path lies between 0 and 1"
        )


def ghz(frequency: float) -> str:
    return f"{frequency / 1e9:.9g} GHz"


def _check_covers(part: TwoPort, frequency: Real) -> None:
    if (outside := frequency[~covered(part.frequency, frequency)]).size:
        raise AnalysisError(f"{_name(part)} does not cover {ghz(outside[0])}")


def _name(part: TwoPort) -> str:
    band = f"{ghz(part.frequency[0])} to {ghz(part.frequency[-1])}"
    return f"the part of the input path measured from {band}"
