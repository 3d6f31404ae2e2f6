"""The fit of an equivalent circuit to the S-parameters of one bias point."""

from collections.abc import Mapping

import numpy as np

from labctl.circuits.least_squares import minimise
from labctl.circuits.problem import Circuit, CircuitFit, Misfit
from labctl.circuits.residual import EXACT, fit_error, is_noise, weights
from labctl.errors import AnalysisError
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort

POOR_FIT = 0.05  # fit_error above which the circuit does not describe the device

_FEWEST_FREQUENCIES = 4
_SEARCH_FREQUENCIES = 16
_ROUNDS = (12, 36, 96)  # starts in each round of the search


@np.errstate(all="ignore")
def fit_circuit(
    circuit: Circuit,
    device: TwoPort,
    known: Mapping[str, float],
    hint: Mapping[str, float] | None,
    tolerated: float = 0.0,
) -> CircuitFit:
    """Fits from the hint or the direct extraction, and searches while more than noise is left.

    A hint also ends the search if its `fit_error` is within what the bench's errors may leave.
    """
    omega, s = usable(device)
    problem = Misfit(circuit, known, omega[None], s[None], np.ones((1, *s.shape)))
    x, cost, error = _unweighted(problem, known, hint, tolerated)
    if not np.isfinite(cost):
        raise AnalysisError("the circuit has no finite S-parameters near this data")

    problem.weight = weights(error, s)[None]
    if cost > EXACT**2 * s.size:
        x, cost = _descend(problem, x, near=True)

    values = problem.values(x)
    model = circuit.s(values, 2 * np.pi * device.frequency[None])[0]
    misfit = fit_error(model - s if model.shape == s.shape else problem.error(x), s)
    raised = {
        "poor_fit": not misfit <= POOR_FIT,
        "elements_undetermined": _undetermined(problem, x, cost),
    }
    return CircuitFit(
        dict(zip(circuit.parameters, values[0].tolist(), strict=True)),
        np.moveaxis(model, -1, 0),
        misfit,
        tuple(flag for flag, up in raised.items() if up),
    )


def _unweighted(
    problem: Misfit, known: Mapping[str, float], hint: Mapping[str, float] | None, tolerated: float
) -> tuple[Real, float, Complex]:
    """The lowest minimum, its cost and its error in S.

    A hint either leaves only noise, or is set beside the search, so it can do no harm.
    """
    circuit = problem.circuit
    hinted, warm = circuit.vector(hint or {})[None], None
    if hint and np.isfinite(hinted[:, problem.free]).all():
        warm = _descend(problem, problem.unknowns(hinted), near=True)
        error = problem.error(warm[0])
        if _settled(problem, warm[0], error) or fit_error(error, problem.s[0]) < tolerated:
            return *warm, error
    direct = circuit.starts(problem.omega[0], problem.s[0], known, 1)
    found = _descend(problem, problem.unknowns(direct))
    if problem.free.any():
        found = _search(problem, known, *found)
    if hint and not _settled(problem, found[0], problem.error(found[0])):
        start = problem.unknowns(np.where(np.isfinite(hinted), hinted, direct))
        found = min(found, warm or _descend(problem, start), key=lambda one: one[1])
    return *found, problem.error(found[0])


def usable(device: TwoPort) -> tuple[Real, Complex]:
    """ω and S (2, 2, frequency) without the rows that are not finite."""
    f = device.frequency
    keep = np.isfinite(device.s).all(axis=(-2, -1)) & np.isfinite(f) & (f > 0)
    if keep.sum() < _FEWEST_FREQUENCIES:
        raise AnalysisError(
            f"a circuit fit needs finite S-parameters at {_FEWEST_FREQUENCIES} frequencies or "
            f"more, and there are {keep.sum()}"
        )
    if not device.s[keep].any():
        raise AnalysisError("the S-parameters are all zero")
    return 2 * np.pi * f[keep], np.ascontiguousarray(np.moveaxis(device.s[keep], 0, -1), complex)


def _descend(problem: Misfit, start: Real, *, near: bool = False) -> tuple[Real, float]:
    """The lowest of the minima below the starts."""
    floor = float(np.sum(problem.weight**2)) * (EXACT / 1000) ** 2
    x, costs = minimise(problem, start, enough=floor, near=near)
    return x[[costs.argmin()]], float(costs.min())


def _search(
    problem: Misfit, known: Mapping[str, float], x: Real, cost: float
) -> tuple[Real, float]:
    """Tries other starts until the residual is noise: a false minimum leaves a smooth one."""
    omega, s = problem.omega[0], problem.s[0]
    # A few frequencies tell the minima apart, at a fraction of the work.
    few = np.unique(np.linspace(0, len(omega) - 1, _SEARCH_FREQUENCIES).round().astype(int))
    coarse = Misfit(
        problem.circuit, known, omega[None, few], s[None, ..., few], problem.weight[..., few]
    )
    tried = 1
    for count in _ROUNDS:
        error = problem.error(x)
        if _settled(problem, x, error) or (tried > 1 and is_noise(error)):
            break
        starts = coarse.unknowns(problem.circuit.starts(omega, s, known, tried + count)[tried:])
        found, costs = minimise(
            coarse, starts, iterations=80, tolerance=1e-4, enough=EXACT**2 * coarse.s.size
        )
        tried += count
        before = cost
        polished = _descend(problem, found[np.argsort(costs)[:3]])
        x, cost = min((x, cost), polished, key=lambda found: found[1])
        # False minima fit closely. A large error that most starts agree on is the circuit's own.
        agreed = np.mean(costs < 1.05 * costs.min()) >= 0.5
        if agreed and cost > 0.95 * before and fit_error(error, s) > POOR_FIT / 5:
            break
    return x, cost


def _settled(problem: Misfit, x: Real, error: Complex) -> bool:
    """Whether no other start could do better."""
    if np.mean(np.abs(error) ** 2) <= EXACT**2:
        return True
    # On a short grid even a smooth residual looks like noise. And noise can hide a false
    # minimum, which then most often lies on a bound.
    return is_noise(error) and error.shape[-1] > _SEARCH_FREQUENCIES and not _on_bound(problem, x)


def _on_bound(problem: Misfit, x: Real) -> bool:
    return bool(np.any((x <= problem.lower) | (x >= problem.upper)))


def _undetermined(problem: Misfit, x: Real, cost: float) -> bool:
    """Whether a parameter is on a bound, or its standard error exceeds its tolerance."""
    if not problem.free.any():
        return False
    r, jacobian = problem.linearise(x, np.arange(1))
    if _on_bound(problem, x) or not np.isfinite(jacobian).all():
        return True
    variance = max(cost / (r.size - x.size), float(np.mean(problem.weight**2)) * EXACT**2)
    triangle = np.asarray(np.linalg.qr(jacobian[0].T, mode="r"))  # far smaller, and as good
    directions, singular, _ = np.linalg.svd(triangle.T)
    spread = directions / np.maximum(singular, 1e-16 * singular[0])
    relative = np.sqrt(variance * np.sum(spread**2, axis=1)) / np.abs(np.tanh(x[0]))
    return bool(np.any(relative > problem.tolerance))
