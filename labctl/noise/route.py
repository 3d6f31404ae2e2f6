"""The order in which to visit tuner states."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from labctl.twoport.matrix import Real

_LEAST_SAVING = 1e-9


def distances(position: NDArray[np.int64]) -> Real:
    """(state, state), for where no move has been timed: each axis's whole span counts as one."""
    scaled = position / np.maximum(np.ptp(position, axis=0), 1)
    return np.abs(scaled[:, None] - scaled).sum(axis=-1)


def shortest_route(cost: Real, stops: Iterable[int], start: int = 0) -> list[int]:
    """The stops in a short order from `start` to home, which is state 0. `cost` is symmetric.

    Nearest neighbour, then the best reversal of a stretch while that saves anything (2-opt).
    """
    left = sorted({int(stop) for stop in stops})
    here = [start] if start in left else []
    left, path = [stop for stop in left if stop != start], [start]
    while left:
        path.append(left.pop(int(np.argmin(cost[path[-1], left]))))
    path.append(0)
    while True:
        a, b = np.array(path[:-1]), np.array(path[1:])
        legs = cost[a, b]
        saving = np.triu(legs[:, None] + legs - cost[a[:, None], a] - cost[b[:, None], b], 2)
        i, j = divmod(int(np.argmax(saving)), len(legs))
        if not saving[i, j] > _LEAST_SAVING:
            return here + path[1:-1]
        path[i + 1 : j + 1] = path[j:i:-1]


def route_cost(cost: Real, route: list[int], start: int = 0) -> float:
    path = [start, *route, 0]
    return float(cost[path[:-1], path[1:]].sum())
