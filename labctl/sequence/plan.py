"""The plan: a sequence as plain data, which can be listed, checked and timed before it runs."""

import itertools
import math
from dataclasses import dataclass

from labctl import deembed, units
from labctl.errors import InputError, suggest
from labctl.extract.settings import Settings, parse_known
from labctl.sequence import schema
from labctl.sequence.document import Document, KeyPath
from labctl.sequence.fields import MAX_POINTS, Series
from labctl.terminals import TERMINALS, Terminal


@dataclass(frozen=True)
class Calibrate:
    pass


@dataclass(frozen=True)
class Dummy:
    name: str


@dataclass(frozen=True)
class Sweep:
    first_point: int
    units: tuple[str, ...]  # "V" or "A", for the input and output terminals
    levels: tuple[tuple[float, ...], ...]  # (point, terminal)
    measure: frozenset[str]
    settle: float

    @property
    def points(self) -> range:
        return range(self.first_point, self.first_point + len(self.levels))


Action = Calibrate | Dummy | Sweep


@dataclass(frozen=True)
class Plan:
    document: Document
    sequence: schema.Sequence
    actions: tuple[Action, ...]
    settings: Settings

    @property
    def terminals(self) -> tuple[Terminal, ...]:
        return TERMINALS[self.sequence.device.kind]

    @property
    def sweeps(self) -> list[Sweep]:
        return [action for action in self.actions if isinstance(action, Sweep)]

    @property
    def points(self) -> int:
        return sum(len(sweep.levels) for sweep in self.sweeps)

    @property
    def uses_noise(self) -> bool:
        return any(isinstance(action, Calibrate) for action in self.actions)

    @property
    def uses_vna(self) -> bool:
        return any(not isinstance(a, Sweep) or "s" in a.measure for a in self.actions)

    def limits(self, terminal: Terminal) -> schema.TerminalLimits:
        return getattr(self.sequence.limits, terminal.name)


def make_plan(document: Document) -> Plan:
    sequence = document.validate(schema.Sequence)
    _check_limits_given(document, sequence)
    actions: list[Action] = []
    points = 0
    for i, step in enumerate(sequence.steps):
        if isinstance(step, schema.CalibrateStep):
            if sequence.noise is None:
                raise document.error(("steps", i), "this needs a 'noise' section with frequencies")
            actions.append(Calibrate())
        elif isinstance(step, schema.DummiesStep):
            actions += [Dummy(name) for name in step.dummies]
        else:
            if "noise" in step.measure and Calibrate() not in actions:
                cause = "noise needs a '- calibrate: noise' step before this one"
                raise document.error(("steps", i, "measure"), cause)
            sweep = _sweep(document, sequence, step, ("steps", i, "sweep"), points)
            actions.append(sweep)
            points = sweep.points.stop
    _check_rf(document, sequence)
    return Plan(document, sequence, tuple(actions), _settings(document, sequence, actions))


def _check_limits_given(document: Document, sequence: schema.Sequence) -> None:
    for kind, terminals in TERMINALS.items():
        for name in (terminal.name for terminal in terminals):
            given = getattr(sequence.limits, name) is not None
            if given != (kind == sequence.device.kind):
                foreign = f"a device of kind {sequence.device.kind} has no {name}"
                cause = foreign if given else "limits are required for each terminal"
                raise document.error(("limits", name), cause)


def _check_rf(document: Document, sequence: schema.Sequence) -> None:
    power, limit = sequence.s.power, sequence.limits.vna_power
    if power is not None and power > limit:
        cause = f"{power:g} dBm is past the limit of {limit:g} dBm (limits.vna_power)"
        raise document.error(("s", "power"), cause)
    band, spot = sequence.s.frequencies, sequence.extract.spot_frequency
    for path, wanted in (
        (("noise", "frequencies"), sequence.noise.frequencies if sequence.noise else ()),
        (("extract", "spot_frequency"), (spot,) if spot else ()),
    ):
        if band and wanted and (wanted[0] < band[0] or wanted[-1] > band[-1]):
            span = f"{units.show(band[0], 'Hz')} to {units.show(band[-1], 'Hz')}"
            raise document.error(path, f"outside the S-parameters' band, {span}")


def _sweep(
    document: Document, sequence: schema.Sequence, step: schema.SweepStep, path: KeyPath, first: int
) -> Sweep:
    names = [terminal.name for terminal in TERMINALS[sequence.device.kind]]
    for name in step.sweep:
        if name not in names:
            raise document.error((*path, name), f"unknown terminal; {suggest(name, names)}")
    for name in names:
        if name not in step.sweep:
            raise document.error((*path, name), "each terminal needs a level")
    axes = {name: s for name, s in step.sweep.items() if isinstance(s, Series)}
    count = math.prod(len(axis.values) for axis in axes.values())
    if first + count > MAX_POINTS:
        raise document.error(
            path, f"this makes {first + count:,} points; the most is {MAX_POINTS:,}"
        )

    # The terminal written first is the outer loop.
    grid = zip(*itertools.product(*(axis.values for axis in axes.values())), strict=True)
    columns = {name: Series(v, axes[name].unit) for name, v in zip(axes, grid, strict=True)}
    for name, source in step.sweep.items():
        if isinstance(source, schema.Follow):
            if source.leader not in axes:
                cause = "must name the other terminal, which needs levels of its own"
                raise document.error((*path, name, "follow"), cause)
            leader = columns[source.leader]
            if source.unit not in (None, leader.unit):
                cause = f"has the wrong unit: the {source.leader} is swept in {leader.unit}"
                raise document.error((*path, name, "offset"), cause)
            values = (float(f"{source.ratio * v + source.offset:.13g}") for v in leader.values)
            columns[name] = Series(tuple(values), leader.unit)
    for name in names:
        cause = _past_limit(columns[name], getattr(sequence.limits, name), first)
        if cause:
            raise document.error((*path, name), f"{cause} (limits.{name})")

    measure = {"dc", *step.measure} | ({"s"} if "noise" in step.measure else set())
    return Sweep(
        first,
        tuple(columns[name].unit for name in names),
        tuple(zip(*(columns[name].values for name in names), strict=True)),
        frozenset(measure),
        sequence.bias.settle if step.settle is None else step.settle,
    )


def _past_limit(levels: Series, limits: schema.TerminalLimits, first: int) -> str:
    low, high = limits.voltage if levels.unit == "V" else (-limits.current, limits.current)
    for point, level in enumerate(levels.values, first):
        if not low <= level <= high:
            asked, limit = (
                units.show(x, levels.unit, 6) for x in (level, low if level < low else high)
            )
            return f"point {point} asks for {asked}, past the limit of {limit}"
    if levels.unit == "A" and compliance("A", levels.values, limits) == 0:
        return "a forced current of this sign needs a voltage that the limit of 0 V forbids"
    return ""


def compliance(unit: str, levels: tuple[float, ...], limits: schema.TerminalLimits) -> float:
    """The SMU's limit on the quantity that it does not force."""
    if unit == "V":
        return limits.current
    # An SMU's limit is symmetric, so take the tighter of the sides that the currents drive to.
    low, high = limits.voltage
    sides = [high] * (max(levels) > 0) + [-low] * (min(levels) < 0)
    return min(sides, default=max(high, -low))


def _settings(document: Document, sequence: schema.Sequence, actions: list[Action]) -> Settings:
    extract, kind = sequence.extract, sequence.device.kind
    dummies = [action.name for action in actions if isinstance(action, Dummy)]
    try:
        method = extract.deembed or deembed.default_method(dummies)
    except InputError as error:
        raise document.error(("steps",), error.cause) from None
    first = next(
        (i for i, a in enumerate(actions) if isinstance(a, Sweep) and "s" in a.measure), None
    )
    for name in deembed.METHODS[method] if first is not None else ():
        if Dummy(name) not in actions[:first]:
            cause = f"{method} needs the {name} in a 'dummies' step before the first sweep of S"
            raise document.error(("extract", "deembed") if extract.deembed else ("steps",), cause)
    known = {}
    for name, text in extract.known.items():
        try:
            known[name] = parse_known(kind, name, text, bare=False)
        except ValueError as error:
            raise document.error(("extract", "known", name), str(error)) from None
    return Settings(kind, method, known, extract.spot_frequency)
