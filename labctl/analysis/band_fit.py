"""One model of a device's noise over the band: its circuit, with sources that follow their laws.

The noise is linear in the sources, so this is a weighted linear fit to each frequency's own result.
See docs/methods/band-fit.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labctl.circuits.noise import NoisePaths, noise_paths
from labctl.devices import DeviceKind
from labctl.twoport.correlation import CHARGE, cy_to_ca
from labctl.twoport.matrix import Complex, Mask, Real, congruence, pack
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import ca_to_coefficients, coefficients_to_ca

LEAST_FREQUENCIES = 5

_FREE = 1e3  # the width of a term that has no prior
# The terms of the intrinsic C_Y: the entry, the power of f, and the width of its prior. Each entry
# is in units of what the output's source would give it at the top of the band.
_OUTPUT, _INPUT, _REAL, _IMAGINARY = (
    pack(0, 0, 0, 1),
    pack(1, 0, 0, 0),
    pack(0, 1, 1, 0),
    pack(0, 1j, -1j, 0),
)
_TERMS = (
    *((_OUTPUT, 0, _FREE), (_INPUT, 2, _FREE), (_IMAGINARY, 1, _FREE)),
    *((_OUTPUT, -1, 0.001), (_OUTPUT, 2, 0.01), (_INPUT, 4, 0.01), (_IMAGINARY, 3, 0.01)),
    *((_REAL, 2, 0.01), (_REAL, 0, 1e-4), (_INPUT, 0, 1e-5)),
)
_RESISTORS = 0.05  # the width of the prior on each resistor's noise, as a share of it
_SHOT = 0.1  # and on the shot noise of the input's current
_ROUNDING = 1e-5  # of the noise: the least error of a frequency
_CHANCE = 1e-4  # of taking scatter for a further term, a departure or a poor fit
_POOR = 2.0  # in χ² for each degree of freedom
_MOST_DEPARTURES = 0.25  # of the frequencies


class Covariance(NamedTuple):
    """Of the wave coefficients of the de-embedded noise, (frequency · 4, frequency · 4)."""

    weighing: Real
    # Of the ENR and the path's loss. With it in the weights, the device would calibrate the bench.
    scale: Real


@dataclass(frozen=True, eq=False)
class BandFit:
    """The fit of one bias point, as a function of copies of its noise and its elements."""

    kind: DeviceKind
    sources: Complex  # the fitted intrinsic C_Y
    projection: Real  # from each frequency's own coefficients to the model's, both flattened
    doubt: Complex  # (k, frequency, 2, 2): 1σ changes of the result, by what the priors leave open
    departs: Mask  # the frequencies that the model does not describe, and that have no say
    is_poor: bool  # whether it describes the band at all

    @np.errstate(all="ignore")
    def __call__(self, device: TwoPort, elements: Mapping[str, Any], kelvin: Any) -> Complex:
        paths = noise_paths(
            self.kind.netlist_of(elements), elements, device.noise_frequency, kelvin
        )
        model, own = (ca_to_coefficients(ca) for ca in (paths.chain_noise(self.sources), device.ca))
        left = np.nan_to_num(own - model)
        more = left.reshape(*left.shape[:-2], -1) @ self.projection.T
        return coefficients_to_ca(
            np.where(np.isfinite(own), model + more.reshape(left.shape), np.nan)
        )


class _Solved(NamedTuple):
    gain: Real  # (term, row): of each term's size, in units of its width
    precision: Real  # the inverse covariance of the rows, with the terms as further errors


@np.errstate(all="ignore")
def fit_band(
    kind: DeviceKind,
    device: TwoPort,
    elements: Mapping[str, float],
    kelvin: float,
    current: float,
    covariance: Covariance,
) -> BandFit | None:
    """`current` is the input's, or NaN. None if too few frequencies have a result."""
    f = device.noise_frequency
    paths = noise_paths(kind.netlist_of(elements), elements, f, kelvin)
    shot = 2 * CHARGE * abs(np.nan_to_num(current)) * _INPUT + 0 * paths.y
    x = ca_to_coefficients(device.ca)
    left = x - ca_to_coefficients(paths.chain_noise(shot))
    known = np.isfinite(left.sum(axis=-1))
    if known.sum() < LEAST_FREQUENCIES:
        return None
    shapes, terms, widths = _terms(paths, f, device.ca, known, shot)
    if np.isnan(current) and kind.is_bipolar:
        widths[len(_TERMS) - 1] = _FREE
    left, floor = np.nan_to_num(left).ravel(), np.repeat(_ROUNDING * np.nan_to_num(x[:, 0]), 4)
    weighing = covariance.weighing + np.diag(floor**2)

    used, widths, is_poor = _screened(terms, widths, left, weighing + covariance.scale, known)
    gain = _solve(terms * widths, weighing, used).gain
    projection = (terms * widths) @ gain
    open_ended = (terms * widths - projection @ (terms * widths))[:, widths < _FREE]
    sizes = widths * (gain @ left)
    sources = shot + np.tensordot(sizes[: len(shapes)], shapes, 1)
    doubt = coefficients_to_ca(open_ended.T.reshape(-1, len(f), 4))
    return BandFit(kind, sources, projection, doubt, known & ~used, is_poor)


def _terms(
    paths: NoisePaths, frequency: Real, ca: Complex, known: Mask, shot: Complex
) -> tuple[Complex, Real, Real]:
    """The intrinsic terms as C_Y, all terms as columns of coefficients, and their widths."""
    top = np.flatnonzero(known)[-1]
    x, y = frequency / frequency[top], paths.y[top]
    # The noise voltage at the input is nearly all the output's source, through the gain.
    output = np.median(
        (ca[:, 0, 0].real * np.abs(paths.y[:, 1, 0] / paths.transfer[:, 1, 1]) ** 2)[known]
    )
    sizes = np.sqrt(abs(output)) * np.array([abs(y[0, 0] / y[1, 0]), 1])
    unit = np.outer(sizes, sizes)
    shapes = np.array([*(unit * entry * x[:, None, None] ** n for entry, n, _ in _TERMS), shot])
    ports = [*congruence(paths.transfer, shapes), *paths.by_resistor.values()]
    terms = ca_to_coefficients(cy_to_ca(np.array(ports), paths.y)).reshape(len(ports), -1).T
    widths = [*(width for *_, width in _TERMS), _SHOT, *[_RESISTORS] * len(paths.by_resistor)]
    return shapes, np.nan_to_num(terms), np.array(widths)


def _solve(terms: Real, covariance: Real, used: Mask) -> _Solved:
    """For terms whose sizes are 0 ± 1 before the data is seen."""
    rows = np.repeat(used, 4)
    white = np.zeros((rows.sum(), len(rows)))
    white[:, rows] = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(rows, rows)]))
    u, s, vt = np.linalg.svd(white @ terms, full_matrices=False)
    along = u.T @ white
    rest = white - u @ along
    precision = rest.T @ rest + along.T / (1 + s**2) @ along
    return _Solved(vt.T * (s / (1 + s**2)) @ along, precision)


def _screened(
    terms: Real, widths: Real, left: Real, covariance: Real, known: Mask
) -> tuple[Mask, Real, bool]:
    """Widen each prior that the data clearly overrules, and leave out each frequency that departs.

    The least likely goes first. Returns the frequencies that remain, the widths, and whether the
    fit is still poor.
    """
    from scipy.special import chdtrc, chdtri

    used, widths, widened = known.copy(), widths.copy(), widths >= _FREE
    each = np.arange(len(known))
    while True:
        precision = _solve(terms * widths, covariance, used).precision
        pull, freedom = precision @ left, 4 * used.sum() - np.sum(widths >= _FREE)
        squares = left @ pull
        # What each would take off χ², over what chance alone might.
        strength = np.sum(terms * (precision @ terms), axis=0)
        by_term = np.where(widened | ~(strength > 0), 0, (pull @ terms) ** 2 / strength)
        blocks, pulls = precision.reshape(len(known), 4, -1, 4)[each, :, each], pull.reshape(-1, 4)
        by_row = np.zeros(len(known))
        solved = np.vecdot(np.linalg.pinv(blocks[used], hermitian=True), pulls[used][:, None])
        by_row[used] = np.vecdot(pulls[used], solved)
        # A frequency stands out only against how well the others are described.
        by_row /= max(1.0, (squares - by_row.max()) / (freedom - 4))
        term, row = int(by_term.argmax()), int(by_row.argmax())
        beyond = by_term[term] - chdtri(1, 10 * _CHANCE), by_row[row] - chdtri(4, _CHANCE / 10)
        may_leave = used.sum() > max(LEAST_FREQUENCIES - 1, (1 - _MOST_DEPARTURES) * known.sum())
        if beyond[1] > max(beyond[0], 0) and may_leave:
            used[row] = False
        elif beyond[0] > 0:
            size = abs(pull @ terms[:, term] / strength[term])
            widths[term], widened[term] = np.hypot(widths[term], 2 * size), True
        else:
            is_poor = squares > _POOR * freedom and chdtrc(freedom, squares) < _CHANCE
            return used, widths, bool(is_poor or beyond[1] > 0)
