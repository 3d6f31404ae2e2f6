"""Linear least squares held to the cone x0 ≥ |(x1, x2, x3)| of physical noise coefficients."""

import numpy as np

from labctl.twoport.matrix import Mask, Real

_SIGNATURE = np.array([1.0, -1.0, -1.0, -1.0])
_BISECTIONS = 52  # the bits of a double


def solve_in_cone(design: Real, target: Real) -> tuple[Real, Mask]:
    """The x that minimises |design·x − target| in the cone, and whether the bound is active.

    `design` is (problem, row, 4), of full rank; `target` is (problem, row).
    """
    q, r = np.linalg.qr(design)
    to_x = np.linalg.inv(r)
    free = _apply(q.mT, target)
    x = _apply(to_x, free)
    bound = x[:, 0] < np.linalg.norm(x[:, 1:], axis=-1)
    if bound.any():
        x[bound] = _nearest_in_cone(to_x[bound], free[bound])
    return x, bound


def held_in_cone(root: Real, x: Real) -> Real:
    """For each of x (count, 4), the likeliest point of the cone, for errors of root·rootᵀ."""
    x, beyond = x.copy(), x[:, 0] < np.linalg.norm(x[:, 1:], axis=-1)
    if beyond.any():
        x[beyond] = _nearest_in_cone(root[None], np.linalg.solve(root, x[beyond].T).T)
    return x


def _apply(matrix: Real, vector: Real) -> Real:
    return np.vecdot(matrix, vector[..., None, :])


def _nearest_in_cone(to_x: Real, free: Real) -> Real:
    """In u = R·x the cost is the plain distance from the free solution, and the cone is elliptic.

    On its principal axes the cone is t ≥ √Σ w·y². The nearest point has y/(1 + λw) and t/(1 − λ),
    so the multiplier solves (1 − λ)·√Σ w·y²/(1 + λw)² = t, whose left side falls steadily with λ.
    Bisection on s = λ/(1 + λ) covers every λ, up to the apex at s = 1.
    """
    values, axes = np.linalg.eigh((to_x.mT * _SIGNATURE) @ to_x)  # the positive value comes last
    # Point the axis into the positive semidefinite half of the double cone.
    axes[..., 3] *= np.sign(np.vecdot(to_x[:, 0], axes[..., 3]))[:, None]
    w = -values[:, :3] / values[:, 3:]
    y, t = np.split(_apply(axes.mT, free), [3], axis=-1)

    s, step = np.full_like(t, 0.5), 0.25
    for _ in range(_BISECTIONS):
        radius = np.sqrt(np.sum(w * (y / (1 - s + s * w)) ** 2, axis=-1, keepdims=True))
        s += np.where((1 - 2 * s) * radius > t, step, -step)
        step /= 2

    y = y * (1 - s) / (1 - s + s * w)
    t = np.sqrt(np.sum(w * y**2, axis=-1, keepdims=True))
    return _apply(to_x @ axes, np.concatenate([y, t], axis=-1))
