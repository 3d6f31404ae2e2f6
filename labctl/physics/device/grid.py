"""Grid lines that are close together where the solution changes quickly."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from labctl.twoport.matrix import Real


def lines(knots: Sequence[tuple[float, float]], refinement: float) -> Real:
    """A line at every knot (position, step), and steps that change geometrically between them.

    A whole `refinement` divides every step of the unrefined grid into that many.
    """
    parts = [np.array([knots[0][0]])]
    for (start, first), (stop, last) in pairwise(knots):
        growth = math.log(last / first)
        mean = (last - first) / growth if abs(growth) > 1e-9 else first
        count = max(1, round(math.ceil((stop - start) / mean - 1e-9) * refinement))
        along = np.arange(1, count) / count
        if abs(growth) > 1e-9:
            along = np.expm1(growth * along) / math.expm1(growth)
        parts += [start + (stop - start) * along, np.array([stop])]
    return np.concatenate(parts)


def faces(nodes: Real) -> Real:
    """The ends of each node's cell."""
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


def tail(beyond: Real, reach: float, ratio: float) -> Real:
    """1 up to an edge, then a Gaussian that has fallen by `ratio` at `reach` beyond it."""
    return np.exp(-math.log(ratio) * (np.maximum(beyond, 0) / reach) ** 2)
