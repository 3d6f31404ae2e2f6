"""The plan: a sequence as plain data, which can be listed, checked and timed before it runs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product

from labctl import deembed, units
from labctl.analysis.band_fit import LEAST_FREQUENCIES
from labctl.analysis.settings import Settings
from labctl.devices import DeviceKind, kinds
from labctl.devices.registry import every_kind
from labctl.devices.terminals import CONTROL, OUTPUT, ROLES, Kind, Terminal
from labctl.errors import InputError
from labctl.plausible import unusual
from labctl.sequence import schema
from labctl.sequence.actions import (
    Action,
    Calibrate,
    Dummy,
    Levels,
    Place,
    SetChuck,
    Sweep,
    Verify,
    Visit,
)
from labctl.sequence.document import Document, InvalidKey
from labctl.sequence.fields import MAX_POINTS, Series
from labctl.sequence.levels import make_levels
from labctl_drivers.roles import Site

MAX_NOISE_FREQUENCIES = 2_001
MAX_S_FREQUENCIES = 100_003  # the most that any supported VNA sweeps
MAX_TEMPERATURES = 1_000
LEAST_RAMP_STEP = 1e-4  # V


@dataclass(frozen=True)
class Plan:
    """A checked sequence, expanded into the actions of a run."""

    document: Document
    sequence: schema.Sequence
    actions: tuple[Action, ...]
    settings: Settings
    # What the bench has. With no tuner, noise is measured at 50 Ω by the Y-factor.
    has_tuner: bool = True
    has_vna: bool = True

    @property
    def kind(self) -> Kind:
        return _kind(self.sequence)

    @property
    def terminals(self) -> tuple[Terminal, ...]:
        """Those that are biased, in the order of a sweep's levels."""
        return _terminals(self.sequence)

    @property
    def watched(self) -> Terminal | None:
        """The terminal whose current shows the device's state."""
        if self.settings.is_transistor:
            return self.kind.terminals.output
        return self.terminals[-1] if self.terminals else None

    def role(self, terminal: Terminal) -> str:
        return ROLES[self.kind.every_terminal.index(terminal)]

    @property
    def order(self) -> list[Terminal]:
        """As they come up. They go down in reverse.

        A transistor's third terminal is first unless it is named, so that no junction opens.
        """
        names = self.sequence.bias.order or [terminal.name for terminal in self.kind.terminals]
        unnamed = -1 if self.settings.is_transistor else len(names)
        return sorted(
            self.terminals, key=lambda t: names.index(t.name) if t.name in names else unnamed
        )

    def on(self, roles: Collection[str]) -> "Plan":
        """As it is carried out on a bench with these instruments."""
        has_tuner, has_vna = "tuner" in roles, "tuner" in roles or "vna" in roles
        steps = (step for step in self.sequence.steps if isinstance(step, schema.SweepStep))
        if has_vna or any("s" in step.measure for step in steps):
            return replace(self, has_tuner=has_tuner)
        actions = (
            replace(a, measure=a.measure - {"s"}) if isinstance(a, Sweep) else a
            for a in self.actions
        )
        return replace(self, actions=tuple(actions), has_tuner=False, has_vna=False)

    @cached_property
    def sweeps(self) -> list[Sweep]:
        return [action for action in self.actions if isinstance(action, Sweep)]

    @property
    def points(self) -> int:
        return self.sweeps[-1].points.stop if self.sweeps else 0

    @property
    def uses_tuner(self) -> bool:
        needing = ("noise", "tuner") if self.has_tuner else ("tuner",)
        return any(isinstance(a, Calibrate) and a.what in needing for a in self.actions)

    @property
    def uses_receiver(self) -> bool:
        return any(isinstance(a, Calibrate) and a.what == "noise" for a in self.actions)

    @property
    def uses_vna(self) -> bool:
        def needs(action: Action) -> bool:
            if isinstance(action, Sweep):
                return "s" in action.measure
            if isinstance(action, Calibrate):
                return self.has_vna or action.what != "noise"
            return isinstance(action, Dummy) or (self.has_vna and isinstance(action, Verify))

        return any(map(needs, self.actions))

    def limits(self, terminal: Terminal) -> schema.TerminalLimits:
        return self.sequence.limits.terminals[terminal.name]

    def doubts(self) -> list[str]:
        """A sentence for each value that is more likely a slip."""
        sequence, values = self.sequence, list[tuple[str, float | None, str]]()
        devices = sequence.wafer.devices if sequence.wafer else {}
        named = {"device": sequence.device} | {f"wafer.devices.{n}": d for n, d in devices.items()}
        for key, own in named.items():
            values += [(f"{key}.{n}", getattr(own, n), "m") for n in ("length", "finger_width")]
        for name, limits in sequence.limits.terminals.items():
            values.append((f"limits.{name}.voltage", max(limits.voltage, key=abs), "V"))
            values.append((f"limits.{name}.current", limits.current, "A"))
            values.append((f"limits.{name}.power", limits.power, "W"))
        kelvins = sequence.chuck.temperatures if sequence.chuck else ()
        values += [("chuck.temperatures", kelvin, "K") for kelvin in kelvins]
        found = {key: doubt for key, x, unit in values if x and (doubt := unusual(key, x, unit))}
        doubts = (*found.values(), *self.settings.doubts())
        return [f"{self.document.name}: {doubt}" for doubt in doubts]


def _kind(sequence: schema.Sequence) -> Kind:
    return every_kind()[sequence.device.kind]


def _terminals(sequence: schema.Sequence) -> tuple[Terminal, ...]:
    return tuple(t for t in _kind(sequence).every_terminal if t.name in sequence.limits.terminals)


def make_plan(document: Document, resumed: bool = False, scripted: bool = False) -> Plan:
    """Check a sequence, and expand it into a plan.

    A run that is `resumed` has begun, perhaps under a release with fewer rules. One that is
    `scripted` needs no steps.
    """
    sequence = document.validate(schema.Sequence)
    try:
        if not (sequence.steps or scripted):
            given = "steps" in document.data
            raise InvalidKey("the list is empty" if given else "this key is required", "steps")
        if not resumed:
            _check_sizes(sequence)
            _check_searches(sequence)
        _check_terminals(sequence)
        _check_rf(sequence)
        _check_target(sequence)
        _check_order_of_steps(sequence)
        return Plan(
            document, sequence, _Expansion(sequence).actions(), _settings(sequence, resumed)
        )
    except InvalidKey as error:
        raise document.error(error.path, str(error)) from None


class _Expansion:
    """Repeats the steps at each temperature and, on a wafer, for each device of each die."""

    def __init__(self, sequence: schema.Sequence) -> None:
        self._sequence, self._wafer = sequence, sequence.wafer
        self._actions: list[Action] = []
        self._points = 0
        self._levels: dict[tuple[int, str], Levels] = {}
        self._dummies: dict[str, Place] = {}  # the latest of each name

    def actions(self) -> tuple[Action, ...]:
        chuck, wafer = self._sequence.chuck, self._wafer
        visits = list(product(wafer.dies, wafer.devices)) if wafer else [((0, 0), "")]
        for temperature in chuck.temperatures if chuck else (None,):
            self._actions += [SetChuck(temperature)] if temperature else []
            self._dummies.clear()
            for i, (die, name) in enumerate(visits):
                self._visit(die, name, first=i == 0)
        return tuple(self._actions)

    def _visit(self, die: tuple[int, int], name: str, first: bool) -> None:
        device = self._wafer.devices[name] if self._wafer else None
        conditions = self._sequence.device.dimensions()
        place = Place("device")
        if device:
            conditions |= device.dimensions()
            conditions |= {"die_column": die[0], "die_row": die[1], "subsite": device.subsite}
            place = Place("device", Site(*die, device.subsite, f"{name} on die {die}"))
        visit = Visit(place, conditions, name or self._sequence.device.name)
        for i, step in enumerate(self._sequence.steps):
            if isinstance(step, schema.SweepStep):
                self._sweep(i, step, name, visit)
            elif isinstance(step, schema.DummiesStep):
                for dummy in step.dummies:
                    subsite = device.dummies.get(dummy) if device else None
                    place = self._place(dummy, die, subsite, "devices", name, "dummies", dummy)
                    # Devices of one die that share a dummy share its measurement.
                    if not device or self._dummies.get(dummy) != place:
                        self._actions.append(Dummy(place))
                    self._dummies[dummy] = place
            elif first and isinstance(step, schema.VerifyStep):
                subsite = getattr(self._wafer, step.verify, None)
                self._actions.append(Verify(self._place(step.verify, die, subsite, step.verify)))
            elif first and isinstance(step, schema.CalibrateStep):
                place = self._place("thru", die, self._wafer.thru if self._wafer else None, "thru")
                action = Calibrate(step.calibrate, place)
                # The path takes an operator, who is not there for the later temperatures.
                if action.what != "path" or action not in self._actions:
                    self._actions.append(action)

    def _place(self, structure: str, die: tuple[int, int], subsite: int | None, *key: str) -> Place:
        if not self._wafer:
            return Place(structure)
        if subsite is None:
            raise InvalidKey(f"the steps need the sub-site of the {structure}", "wafer", *key)
        return Place(structure, Site(*die, subsite, f"{structure} on die {die}"))

    def _sweep(self, i: int, step: schema.SweepStep, name: str, visit: Visit) -> None:
        sequence = self._sequence
        if (i, name) not in self._levels:
            try:
                self._levels[i, name] = levels_of(sequence, step, visit.conditions)
            except InvalidKey as error:
                raise InvalidKey(str(error), "steps", i, "sweep", *error.path) from None
        settle = sequence.bias.settle if step.settle is None else step.settle
        sweep = Sweep(visit, self._points, self._levels[i, name], step.measured, settle)
        self._actions.append(sweep)
        self._points = sweep.points.stop
        if self._points > MAX_POINTS:
            raise InvalidKey(f"the plan has more than {MAX_POINTS:,} points", "steps", i, "sweep")


def levels_of(
    sequence: schema.Sequence, step: schema.SweepStep, geometry: Mapping[str, float]
) -> Levels:
    """A transistor's third terminal is at 0 V in a sweep that does not name it."""
    kind, sweep = _kind(sequence), dict(step.sweep)
    limits = {t.name: sequence.limits.terminals[t.name] for t in _terminals(sequence)}
    if limits and "sweep" not in step.model_fields_set:
        raise InvalidKey("this key is required")
    for name in (t.name for t in kind.every_terminal if t.name in sweep and t.name not in limits):
        raise InvalidKey(f"it needs limits of its own, under limits.{name}", name)
    for name in (t.name for t in kind.auxiliary if t.name in limits and kind.name in kinds()):
        sweep = {name: Series((0.0,), "V")} | sweep if name not in sweep else sweep
    return make_levels(
        sweep,
        limits,
        geometry,
        serpentine=step.order == "serpentine",
        off_at_zero=kind.off_at_zero,
        searchable=kind.name in kinds(),
    )


def _check_sizes(sequence: schema.Sequence) -> None:
    noise, wafer, chuck = sequence.noise, sequence.wafer, sequence.chuck
    for path, count, most in (
        (("noise", "frequencies"), len(noise.frequencies) if noise else 0, MAX_NOISE_FREQUENCIES),
        (("s", "frequencies"), len(sequence.s.frequencies or ()), MAX_S_FREQUENCIES),
        (("chuck", "temperatures"), len(chuck.temperatures) if chuck else 0, MAX_TEMPERATURES),
    ):
        if count > most:
            raise InvalidKey(f"this gives {count:,} {path[1]}; the most is {most:,}", *path)
    visits = len(wafer.dies) * len(wafer.devices) if wafer else 1
    if visits * (len(chuck.temperatures) if chuck else 1) > MAX_POINTS:
        raise InvalidKey(f"the plan visits more than {MAX_POINTS:,} devices", "wafer")
    if (step := sequence.bias.ramp_step) < LEAST_RAMP_STEP:
        least = units.show(LEAST_RAMP_STEP, "V")
        raise InvalidKey(
            f"{step:g} V would make endless ramps; the least is {least}", "bias", "ramp_step"
        )


def _check_searches(sequence: schema.Sequence) -> None:
    terminals = _kind(sequence).terminals
    searched, output = terminals.control.name, terminals.output.name
    for i, step in enumerate(sequence.steps):
        sweep = step.sweep if isinstance(step, schema.SweepStep) else {}
        target, levels = sweep.get(searched), sweep.get(output)
        open_ended = isinstance(target, schema.Target) and target.within is None
        both_signs = isinstance(levels, Series) and min(levels.values) < 0 < max(levels.values)
        if open_ended and both_signs:
            cause = f"required, since a {output} of both signs does not show which end is off"
            raise InvalidKey(cause, "steps", i, "sweep", searched, "within")
        if _kind(sequence).on_at_zero and isinstance(levels, Series) and any(levels.values):
            _check_depletion_gate(
                target, max(levels.values, key=abs), ("steps", i, "sweep", searched)
            )


def _check_depletion_gate(gate: object, drain: float, path: tuple[str | int, ...]) -> None:
    """The drain must not rise on an open channel."""
    levels = gate.within if isinstance(gate, schema.Target) else gate
    if isinstance(levels, Series) and levels.unit == "A":
        raise InvalidKey(
            "a current cannot hold the channel off under a drain's bias; give volts", *path
        )
    if isinstance(gate, schema.Target) and gate.within:
        first, last = gate.within.values
        if (last - first) * drain < 0:
            raise InvalidKey("the end at which the channel is off comes first", *path, "within")


def _check_terminals(sequence: schema.Sequence) -> None:
    kind, order = _kind(sequence), sequence.bias.order
    own = [terminal.name for terminal in kind.every_terminal]
    needed = [terminal.name for terminal in kind.terminals] if kind.name in kinds() else []
    for name in sequence.limits.further_keys():
        if name in sequence.limits.terminals and name not in own:
            raise InvalidKey(f"a device of kind {kind.name} has no {name}", "limits", name)
        if name in needed and name not in sequence.limits.terminals:
            raise InvalidKey("limits are required for each terminal", "limits", name)
    biased = [terminal.name for terminal in _terminals(sequence)]
    if order and sorted(order) not in (sorted(biased), sorted(needed)):
        cause = f"expected {' and '.join(biased)}, in the order in which they come up"
        raise InvalidKey(cause, "bias", "order")
    if order and kind.on_at_zero and order.index(needed[OUTPUT]) < order.index(needed[CONTROL]):
        cause = f"it may conduct fully at 0 V, so the {needed[CONTROL]} must come up first"
        raise InvalidKey(cause, "bias", "order")


def _check_rf(sequence: schema.Sequence) -> None:
    power, limit = sequence.s.power, sequence.limits.vna_power
    if power is not None and power > limit:
        raise InvalidKey(
            f"{power:g} dBm is past the limit of {limit:g} dBm (limits.vna_power)", "s", "power"
        )
    band, spot = sequence.s.frequencies, sequence.options["spot_frequency"]
    for path, wanted in (
        (("noise", "frequencies"), sequence.noise.frequencies if sequence.noise else ()),
        (("extract", "spot_frequency"), (spot,) if spot else ()),
    ):
        if band and wanted and (wanted[0] < band[0] or wanted[-1] > band[-1]):
            raise InvalidKey(f"outside the S-parameters' band, {units.show_band(band)}", *path)


def _check_target(sequence: schema.Sequence) -> None:
    noise, kind = sequence.noise, _kind(sequence)
    if noise is None:
        return
    if noise.fit == "band" and len(noise.frequencies) < LEAST_FREQUENCIES:
        cause = f"a fit over the band needs {LEAST_FREQUENCIES} noise frequencies or more"
        raise InvalidKey(cause, "noise", "fit")
    if "interleave" in noise.model_fields_set and (noise.fit != "band" or noise.target):
        raise InvalidKey("this needs 'fit: band', and no 'target'", "noise", "interleave")
    if noise.target is None:
        if "time_limit" in noise.model_fields_set:
            raise InvalidKey("this needs a 'target'", "noise", "time_limit")
        return
    if not isinstance(kind, DeviceKind):
        raise InvalidKey("this needs a kind of transistor; use 'states'", "noise", "target")
    if "states" in noise.model_fields_set:
        raise InvalidKey("give either 'states' or 'target', which chooses them", "noise", "states")
    for name in noise.target.levels:
        if name not in ("nfmin", *kind.sources):
            cause = f"a device of kind {kind.name} has {' and '.join(kind.sources[::-1])}"
            raise InvalidKey(cause, "noise", "target", name)
    for frequency in noise.target.at or ():
        if not any(math.isclose(frequency, own) for own in noise.frequencies):
            cause = f"{units.show(frequency, 'Hz', 9)} is not one of noise.frequencies"
            raise InvalidKey(cause, "noise", "target", "at")


def _check_order_of_steps(sequence: schema.Sequence) -> None:
    calibrated = False
    for i, step in enumerate(sequence.steps):
        if isinstance(step, schema.CalibrateStep):
            if sequence.noise is None and step.calibrate != "path":
                raise InvalidKey("this needs a 'noise' section with frequencies", "steps", i)
            if calibrated and step.calibrate == "path":
                raise InvalidKey("this must come before '- calibrate: noise'", "steps", i)
            calibrated |= step.calibrate == "noise"
        elif not calibrated and (
            isinstance(step, schema.VerifyStep) or "noise" in getattr(step, "measure", ())
        ):
            key = "verify" if isinstance(step, schema.VerifyStep) else "measure"
            raise InvalidKey("this needs a '- calibrate: noise' step before it", "steps", i, key)


def _settings(sequence: schema.Sequence, resumed: bool) -> Settings:
    options, steps = sequence.options, sequence.steps
    dummies = [getattr(step, "dummies", []) for step in steps]
    try:
        method = options["method"] or deembed.default_method(chain(*dummies))
    except InputError as error:
        raise InvalidKey(error.cause, "steps") from None
    first = next((i for i, step in enumerate(steps) if "s" in getattr(step, "measured", ())), None)
    for name in deembed.METHODS[method] if first is not None else ():
        if not any(name in names for names in dummies[:first]):
            cause = f"{method} needs the {name} in a 'dummies' step before the first sweep of S"
            raise InvalidKey(cause, *(("extract", "deembed") if options["method"] else ("steps",)))
    if resumed and options["monte_carlo"] == 1:  # a single draw gives no spread
        options["monte_carlo"] = 0
    try:
        return Settings(sequence.device.kind, method).changed(options, bare=False)
    except InputError as error:
        path = (
            ("noise", "fit") if error.key == "noise_fit" else ("extract", *str(error.key).split())
        )
        raise InvalidKey(error.cause, *path) from None
