"""A circuit fit to first order: how its results follow a change of what it was given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labctl.analysis.uncertainty.trace import PARTS, to_real
from labctl.circuits.netlist import Netlist
from labctl.circuits.nodal import circuit_s
from labctl.circuits.residual import is_noise, weights
from labctl.circuits.sweep.problem import STEP, SweepProblem
from labctl.circuits.sweep.solve import HIDDEN
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort

_STEP = 1e-6
# The step of an element that is near zero is taken from these sizes.
_LEAST = {"ohm": 0.1, "S": 1e-5, "F": 1e-15, "H": 1e-12, "s": 1e-13, "1": 0.01}
_SINGULAR = 1e-9
_RIDGE = 0.1  # an unknown of the full circuit that nothing determines is uncertain by 1/this


def inverse(matrix: Real) -> Real:
    """The least-squares inverse. What the data leaves open gets a huge gain, not a zero."""
    size = np.maximum(np.linalg.norm(matrix, axis=0), 1e-100)
    u, singular, vt = np.linalg.svd(matrix / size, full_matrices=False)
    return (vt.T / np.maximum(singular, _SINGULAR) / size[:, None]) @ u.T


def factor(covariance: Real) -> Real:
    """Rows whose outer products sum to a covariance matrix."""
    size = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0))).T * size


class Doubt(NamedTuple):
    """The errors that are the circuit's own, as independent changes of 1σ along the first axis."""

    source: str  # in the budget
    own: Real  # of the results, with the shared unknowns held
    pull: Real  # of the joint fit's gradient
    common_pull: Real  # the same, by errors that all points share


@dataclass(frozen=True, eq=False)
class LinearFit:
    """How a point's fitted results follow a small change of the fit's inputs.

    The inputs are the de-embedded S, flattened by `to_real`; then, if `uses_noise`, the wave
    coefficients of the de-embedded noise; and then the values that are `given`.
    """

    results: Sequence[str]
    given: Sequence[str]
    uses_noise: bool
    gain: Real  # (result, input), with the sweep's shared unknowns held
    follow: Real  # (result, shared)
    pull: Real  # (shared, input): this point's part of the joint fit's gradient
    information: Real  # (shared, shared): and of its normal matrix
    doubt: Doubt

    @property
    def shared(self) -> int:
        return len(self.information)


def of_basic(
    netlist: Netlist,
    device: TwoPort,
    elements: Mapping[str, float],
    own: Sequence[str],
    shared: Sequence[str],
    given: Sequence[str],
) -> LinearFit:
    """A fit to S alone. `own` are the point's free elements, and `shared` the sweep's."""
    names, units = [*own, *shared, *given], netlist.units
    steps = np.array([_STEP * max(abs(elements[n]), _LEAST[units[n]]) for n in names])
    batch = {name: np.full(len(names) + 1, value) for name, value in elements.items()}
    for i, name in enumerate(names):
        batch[name][i + 1] += steps[i]
    models = circuit_s(netlist, batch, device.frequency)
    good = np.isfinite(device.s + models[0]).all(axis=(-2, -1)) & (device.frequency > 0)
    error, s = (np.moveaxis(m[good], 0, -1) for m in (models[0] - device.s, device.s))

    def spread(per_parameter: Real) -> Real:
        return to_real((1 + 1j) * good[:, None, None] * per_parameter)

    weight = spread(weights(error, s)[..., 0])
    slopes = np.nan_to_num(to_real(models[1:] - models[0])).T / steps * weight[:, None]
    mine, common, held = np.split(slopes, np.cumsum([len(own), len(shared)]), axis=1)
    solve = inverse(mine)
    left = common - mine @ (solve @ common)
    gain = np.zeros((len(names), len(weight) + len(given)))
    gain[: len(own)] = np.hstack([solve * weight, -solve @ held])
    gain[len(names) - len(given) :, len(weight) :] = np.eye(len(given))
    follow = np.vstack([-solve @ common, np.eye(len(shared) + len(given), len(shared))])
    pull = np.hstack([left.T * weight, -left.T @ held])

    # What the fit leaves beyond scatter is the circuit's fault.
    rough = np.mean(np.abs(np.diff(error, 2)) ** 2, axis=-1) / 6
    smooth = np.maximum(np.mean(np.abs(error) ** 2, axis=-1) - rough, 0) / 2
    misfit = spread(smooth * (not is_noise(error)))
    by_s = (m[:, : len(weight)] for m in (gain, pull))
    mine, theirs = (factor(m * misfit @ m.T)[: len(m) * bool(misfit.any())] for m in by_s)
    doubt = Doubt("misfit", mine, theirs, theirs[:0])
    return LinearFit(names, given, False, gain, follow, pull, left.T @ left, doubt)


@np.errstate(all="ignore")
def of_full(problem: SweepProblem, x: Real, devices: Sequence[TwoPort]) -> list[LinearFit]:
    """Each point of a fit to S and noise, with no unknown held. Those on a bound count as free."""
    count, shared = x.shape[1], problem.shared
    jacobian = problem.linearise(x)[1]
    moved = problem.results(x + STEP * np.eye(count + 1, count, -1)[:, None])
    names, table = list(moved), np.array(list(moved.values()))
    slopes = np.nan_to_num(table[:, 1:] - table[:, :1]).transpose(2, 0, 1) / STEP
    by_temperature, direct = problem.temperature_slopes(x)
    first = problem.ends[1]
    priors = slice(first, first + len(problem.priors))

    # The discrepancy is much the same at each bias, so it does not average out over the sweep.
    alike = max(np.sqrt(len(devices)) / HIDDEN, 1.0)

    fits = []
    for k, device in enumerate(devices):
        mine, common = jacobian[k, ~shared].T, jacobian[k, shared].T
        solve = inverse(np.vstack([mine, _RIDGE * np.eye(mine.shape[1])]))[:, : len(mine)]
        left = common - mine @ (solve @ common)
        # Both as functions of the residuals: the results, and the gradient.
        rows = np.vstack([slopes[k][:, ~shared] @ solve, left.T])
        inputs = _by_data(rows, problem, k, device)
        inputs = np.column_stack([inputs, -rows @ by_temperature[k]])
        gain, pull = inputs[: len(names)], inputs[len(names) :]
        gain[:, -1] += direct[:, k]
        follow = slopes[k][:, shared] - rows[: len(names)] @ common

        smooth = np.concatenate([1 - 1 / stack.variance[k].ravel() for stack in problem.stacks])
        assumed = (rows[:, priors] * problem.widths).T
        sweep, own = np.split(assumed, [problem.sweep_priors])
        apart = np.vstack([own, (rows[:, :first] * np.sqrt(smooth)).T])
        results, pulls = apart[:, : len(names)], apart[:, len(names) :]
        found = dict(zip(names, table[:, 0, k], strict=True))
        results = np.vstack([results, _unmodelled(problem, k, found)])
        doubt = Doubt(
            "model",
            factor(results.T @ results),
            np.vstack([pulls[: len(own)], alike * pulls[len(own) :]]),
            sweep[:, len(names) :] / np.sqrt(len(devices)),
        )
        information = left.T @ left + _RIDGE**2 * np.eye(shared.sum())
        fits.append(LinearFit(names, ["temperature"], True, gain, follow, pull, information, doubt))
    return fits


def _unmodelled(problem: SweepProblem, point: int, results: Mapping[str, float]) -> Real:
    """Independent 1σ changes of the results, as (change, result)."""
    band = problem.points[point].observation.noise_frequency
    shares = problem.model.unmodelled(results, float(np.median(band))) if len(band) else {}
    return np.diag(
        [shares[name] * value if name in shares else 0.0 for name, value in results.items()]
    )


def _by_data(rows: Real, problem: SweepProblem, point: int, device: TwoPort) -> Real:
    """Gradients on a point's residuals, as gradients on its S and its noise."""
    seen = problem.points[point].observation
    of_s, of_noise, _ = np.split(rows, problem.ends, axis=1)
    weight = problem.s.weight[point][..., : len(seen.average)] @ seen.average
    by_s = np.einsum("rtm,tmf->rft", of_s.reshape(len(rows), PARTS, -1), weight, optimize=True)
    by_noise = np.zeros((len(rows), len(device.noise_frequency), 4))
    used = (of_noise @ problem.noise.weight[point, 0])[:, : seen.noise.length]
    by_noise[:, seen.noise_rows] = used.reshape(len(rows), len(seen.noise_rows), 4)
    return np.hstack([by_s.reshape(len(rows), -1), by_noise.reshape(len(rows), -1)])
