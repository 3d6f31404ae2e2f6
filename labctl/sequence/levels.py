"""A sweep's bias levels, each checked against the limits."""

import itertools
import math
from collections.abc import Mapping

from labctl import units
from labctl.devices.terminals import CONTROL
from labctl.errors import suggest
from labctl.sequence.actions import Levels
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import MAX_POINTS, Series
from labctl.sequence.schema import Follow, LevelRule, Target, TerminalLimits

ONE_RANGE = 50  # the largest ratio of two forced currents that share a source range


def make_levels(
    sweep: Mapping[str, LevelRule],
    limits: Mapping[str, TerminalLimits],
    geometry: Mapping[str, float],
    serpentine: bool = False,
    off_at_zero: bool = False,
    searchable: bool = True,
) -> Levels:
    """The bias at each point of a sweep step, checked against the limits.

    `limits` names the input terminal first, and then the output.
    Raises `InvalidKey` with the key at fault.
    """
    names = list(limits)
    for name in sweep:
        if name not in names:
            hint = suggest(name, names) if names else "none has limits"
            raise InvalidKey(f"unknown terminal; {hint}", name)
    for name in names:
        if name not in sweep:
            raise InvalidKey("each terminal needs a level", name)
    for name in names[searchable:]:
        if isinstance(sweep[name], Target):
            searched = f"the {names[0]}" if searchable else "a transistor's input"
            raise InvalidKey(f"only {searched} can be searched", name, "target")
    if not names:
        return Levels((), ((),))

    axes = {name: s for name, s in sweep.items() if not isinstance(s, Follow)}
    values = [
        _currents(s.currents, geometry, name) if isinstance(s, Target) else s
        for name, s in axes.items()
    ]
    count = math.prod(len(axis.values) for axis in values)
    if count > MAX_POINTS:
        raise InvalidKey(f"this makes {count:,} points; the most is {MAX_POINTS:,}")
    # The terminal written first is the outer loop.
    points = list(itertools.product(*(axis.values for axis in values)))
    if serpentine and values:  # every other inner sweep runs backwards, so none starts with a jump
        inner = len(values[-1].values)
        for start in range(inner, count, 2 * inner):
            points[start : start + inner] = reversed(points[start : start + inner])
    grid = zip(*points, strict=True)
    columns = {name: Series(v, axis.unit) for name, v, axis in zip(axes, grid, values, strict=True)}
    for name, source in sweep.items():
        if isinstance(source, Follow):
            if not isinstance(sweep.get(source.leader), Series):
                raise InvalidKey(
                    "must name another terminal, which needs levels of its own", name, "follow"
                )
            columns[name] = _follow(source, columns[source.leader], name)

    rows = tuple(zip(*(columns[name].values for name in names), strict=True))
    target, search = sweep[names[0]], None
    if isinstance(target, Target):
        if columns[names[1]].unit != "V":
            raise InvalidKey(
                f"a target current needs a voltage on the {names[1]}", names[0], "target"
            )
        _check(columns[names[0]], limits[names[1]], names[1], names[0], "target")
        columns[names[0]] = target.within or _whole_range(
            limits[names[0]], columns[names[1]], off_at_zero
        )
        search = (columns[names[0]].values[0], columns[names[0]].values[1])
        if search[0] == search[1]:
            raise InvalidKey(
                "give the range to search, from its off end to its on end", names[0], "within"
            )
    for name in names:
        _check(columns[name], limits[name], name, name)
        if columns[name].unit == "A" and compliance("A", columns[name].values, limits[name]) == 0:
            raise InvalidKey(
                "a forced current of this sign needs a voltage that the limit of 0 V forbids", name
            )
    return Levels(tuple(columns[name].unit for name in names), rows, search)


def current_ranges(levels: Levels, terminal: int) -> list[float]:
    """The largest current of each source range that a sweep needs, descending.

    A range's offset is about 2e-4 of its full scale, so one range cannot serve many decades.
    """
    tops: list[float] = []
    if levels.units[terminal] == "A" and not (levels.search and terminal == CONTROL):
        for size in sorted({abs(level) for level in levels.reached(terminal)} - {0}, reverse=True):
            if not tops or size < tops[-1] / ONE_RANGE:
                tops.append(size)
    return tops


def compliance(unit: str, levels: tuple[float, ...], limits: TerminalLimits) -> float:
    """The SMU's limit on the quantity that it does not force."""
    if unit == "V":
        return limits.current
    # An SMU's limit is symmetric, so take the tighter of the sides that the currents drive to.
    low, high = limits.voltage
    sides = [high if level > 0 else -low for level in levels if level]
    return min(sides, default=max(high, -low))


def _whole_range(limits: TerminalLimits, outputs: Series, off_at_zero: bool) -> Series:
    """From the input's off end to its on end. A negative output is that of a p-type device."""
    negative = max(outputs.values, key=abs) < 0
    off, on = limits.voltage[::-1] if negative else limits.voltage
    return Series((0.0 if off_at_zero else off, on), "V")


def _follow(source: Follow, leader: Series, name: str) -> Series:
    if source.unit not in (None, leader.unit):
        raise InvalidKey(
            f"has the wrong unit: the {source.leader} is swept in {leader.unit}", name, "offset"
        )
    return Series(
        tuple(float(f"{source.ratio * v + source.offset:.13g}") for v in leader.values), leader.unit
    )


def _currents(asked: Series, geometry: Mapping[str, float], name: str) -> Series:
    """Densities refer to the total width, or to the total area."""
    needs = {
        "A": [],
        "A/m": ["finger_width", "fingers"],
        "A/m2": ["length", "finger_width", "fingers"],
    }[asked.unit]
    if missing := [key for key in needs if key not in geometry]:
        raise InvalidKey(
            f"a current density needs the device's {' and '.join(missing)}", name, "target"
        )
    if 0 in asked.values:
        raise InvalidKey("a target current cannot be zero", name, "target")
    size = math.prod(geometry[key] for key in needs)
    return Series(tuple(float(f"{v * size:.13g}") for v in asked.values), "A")


def _check(levels: Series, limits: TerminalLimits, terminal: str, *key: str) -> None:
    low, high = limits.voltage if levels.unit == "V" else (-limits.current, limits.current)
    for point, level in enumerate(levels.values):
        if not low <= level <= high:
            asked, limit = (
                units.show(x, levels.unit, 6) for x in (level, low if level < low else high)
            )
            raise InvalidKey(
                f"point {point} asks for {asked}, past the limit of {limit} (limits.{terminal})",
                *key,
            )
