"""Measuring the noise of several bias points with one tour of the tuner.

A tuner takes longer to cross its travel than a bias takes to settle. Each reading is stored as a
*part* when it is taken, so a kill costs none.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from labctl.flags import merge
from labctl.records import Measurement
from labctl.run.logbook import Logbook
from labctl.run.powers import ColdSource, NoisePoint
from labctl.store import codec
from labctl.store.layout import SUMMARY


class Parts:
    """What is stored of the points that are not yet whole: first DC and S, then each reading."""

    def __init__(self, log: Logbook) -> None:
        self._log, self._keys = log, defaultdict[tuple[int, int], list[int]](list)
        table = log.source.table("parts", SUMMARY, ["of_point", "calibration"])
        for key, *place in zip(
            *(table.get(n, ()) for n in ("part", "of_point", "calibration")), strict=True
        ):
            self._keys[int(place[0]), int(place[1])].append(int(key))

    def add(self, action: int, point: int, calibration: int, part: Measurement) -> None:
        key, context = self._log.source.next_key("parts"), self._log.context(action)
        record = codec.encode_measurement(part, of_point=point, calibration=calibration, **context)
        self._log.put("parts", key, record)
        self._keys[point, calibration].append(key)

    def of(self, point: int, calibration: int) -> list[Measurement]:
        """From the latest DC and S on. Those under another calibration are of no use."""
        source, keys = self._log.source, self._keys.get((point, calibration), ())
        parts = [codec.decode_measurement(source.get("parts", key)) for key in keys]
        firsts = [i for i, part in enumerate(parts) if part.bias]
        return parts[firsts[-1] :] if firsts else []


def interleaved(
    source: ColdSource,
    held: Mapping[int, list[Measurement]],
    return_to: Callable[[int, Measurement], list[str]],
    store: Callable[[int, Measurement], None],
) -> Iterator[tuple[int, Measurement, NoisePoint | None]]:
    """Each point in order as it becomes whole, with its DC and S, and its noise if it has S.

    `held` has each point's parts. `return_to` sets a point's bias again and gives its flags.
    """
    networks = {p: parts[0].network for p, parts in held.items() if parts[0].network}
    stable = np.all([source.stable(network) for network in networks.values()], axis=0)
    chosen = source.choose(stable) if networks else None
    enough = min(source.noise.states, len(source.states.position))
    if chosen is None or len(chosen) < enough:  # each point then has states of its own
        for point, (first, *_) in held.items():
            flags = return_to(point, first) if first.network else []
            found = source.measure(first.network) if first.network else None
            yield point, replace(first, flags=merge(first.flags, flags)), found
        return

    route = source.tour().route(chosen)
    tours = {
        point: source.tour().resumed(held[point][1:], source.noise.integration)
        for point in networks
    }
    # The first state is read hot, for the gain: at the start, after a break, and to close the tour.
    left, last = {}, len(route)
    for point, own in tours.items():
        steps = [step for step, state in enumerate(route) if state not in own.state]
        is_closed = not steps and own.state[-1] == route[0]
        left[point] = set() if is_closed else {*(steps and [0]), *steps, last}
    at = 0
    for step, state in enumerate([*route, route[0]]):
        turns = last - step
        # Back and forth, so that the bias never jumps, and ending in the points' order.
        for point in list(held)[:: -1 if turns % 2 else 1]:
            first, tour = held[point][0], tours.get(point)
            if tour and (step in left[point] or not turns):
                tour.take_over(at)
                flags = return_to(point, first)
                tour.flags_beside += flags
                if step in left[point]:
                    tour.read(state, source.noise.integration, hot=state == route[0])
                    store(point, tour.latest(flags))
                found = None if turns else source.finish(tour, networks[point])
                at = tour.at
            if not turns:
                yield point, first, found if tour else None
