"""Closed-form algebra on stacks of 2×2 matrices, far faster than LAPACK at this size.

A singular matrix gives inf or NaN without a warning: callers flag what is not finite.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]


def pack(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Complex:
    """[[a, b], [c, d]] with the entries broadcast together."""
    m = np.empty((*np.broadcast(a, b, c, d).shape, 2, 2), dtype=complex)
    m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1] = a, b, c, d
    return m


def unpack(m: NDArray[Any]) -> tuple[Complex, Complex, Complex, Complex]:
    """Views of the entries 11, 12, 21, 22."""
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def det(m: Complex) -> Complex:
    a, b, c, d = unpack(m)
    return a * d - b * c


@np.errstate(all="ignore")
def inv(m: Complex) -> Complex:
    a, b, c, d = unpack(m)
    k = 1 / (a * d - b * c)
    return pack(d * k, -b * k, -c * k, a * k)


@np.errstate(all="ignore")
def mul(left: Complex, right: Complex) -> Complex:
    a, b, c, d = unpack(left)
    e, f, g, h = unpack(right)
    return pack(a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)


def dagger(m: Complex) -> Complex:
    return np.conj(np.swapaxes(m, -1, -2))


def congruence(t: Complex, c: Complex) -> Complex:
    """T·C·T†: the correlation matrix of T·x, where C is that of x."""
    return mul(mul(t, c), dagger(t))
