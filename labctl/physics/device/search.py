"""A compass search that is told each result, so that it can be replayed from stored ones."""

from collections.abc import Generator

Place = tuple[float, float]
Score = tuple[float, float]  # how far it is from being allowed, then the cost

_MOVES = ((-1, 0), (0, 1), (1, 0), (0, -1))


def compass(step: float, finest: float) -> Generator[Place, Score, None]:
    """Yields places, from the origin and none twice. A move that helped is tried again first."""
    best: Place = (0.0, 0.0)
    scores = {best: (yield best)}
    moves = list(_MOVES)
    while step >= finest:
        for move in moves:
            place = (best[0] + step * move[0], best[1] + step * move[1])
            if place not in scores:
                scores[place] = yield place
            if scores[place] < scores[best]:
                best, moves = place, [move, *(other for other in moves if other != move)]
                break
        else:
            step /= 2
