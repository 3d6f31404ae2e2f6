"""The cables, bias tee and probe from the noise source to the device: from files, or measured."""

from collections.abc import Sequence

import numpy as np

from labctl.errors import AnalysisError
from labctl.noise.receiver import reciprocal
from labctl.records import PathCalibration
from labctl.twoport.gain import available_gain, output_reflection
from labctl.twoport.grid import covered, on_grid, resample
from labctl.twoport.matrix import Complex, Mask, Real, unpack
from labctl.twoport.network import TwoPort

# A cubic through points 20° apart is off by under 1e-3. A whole turn between two points would
# look like none, so their distance is limited too.
_PART_TURN, _PART_STEP = np.radians(20), 500e6
_LARGEST_CHANGE = 0.35  # of any S-parameter between points: a full reflection that turns by 20°
# A measured path beyond these has had a wrong part connected, or passes nothing.
_MOST_REFLECTION, _GAINS = 0.45, (0.05, 1.02)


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


def follow(chain: Sequence[Complex], source: Complex) -> tuple[Complex, Real]:
    """The reflection and the available gain at the end of a chain fed by a source."""
    gamma, gain = source, np.ones(len(source))
    for s in chain:
        gamma, gain = output_reflection(s, gamma), gain * available_gain(s, gamma)
    return gamma, gain


def path_gain(parts: Sequence[TwoPort], frequency: Real) -> Real:
    """The available gain of the parts in turn, each entered at port 1, from a matched source."""
    if parts and all(np.array_equal(part.frequency, parts[0].frequency) for part in parts):
        # On a common grid no phase need be interpolated, only the gain, which varies slowly.
        _check_covers(parts[0], frequency)
        grid = parts[0].frequency
        gain = np.interp(
            frequency, grid, follow([part.s for part in parts], 0 * parts[0].s[:, 0, 0])[1]
        )
    else:
        gain = follow(parts_at(parts, frequency), np.zeros(len(frequency), complex))[1]
    check_gain(gain, frequency)
    return gain


@np.errstate(all="ignore")
def path_loss(path: PathCalibration) -> tuple[Real, Real]:
    """The frequencies at which a measured path makes sense, and its available loss there in dB.

    It is a one-port calibration from the probe tip, whose standards are taken as ideal. A delay
    that the short and the open share does not matter.
    """
    t11, t12, t21, t22 = unpack(reciprocal(path.thru))
    seen = path.reflection - t22
    short, open_, load, source = seen / (t12 * t21 + t11 * seen)
    # At the tip a standard Γ shows as S22 + S21·S12·Γ/(1 − S11·Γ), and the load as S22.
    s11 = (open_ + short - 2 * load) / (open_ - short)
    both_ways = (open_ - load) * (1 - s11)
    own = (source - load) / (both_ways + s11 * (source - load))
    gain = np.abs(both_ways) * (1 - np.abs(own) ** 2) / np.abs(1 - s11 * own) ** 2
    gain /= 1 - np.abs(source) ** 2
    sound = (np.abs([s11, load, own]) < _MOST_REFLECTION).all(axis=0)
    sound &= (gain > _GAINS[0]) & (gain < _GAINS[1])
    return path.frequency[sound], -10 * np.log10(gain[sound])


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
