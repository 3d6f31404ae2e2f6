"""A small-signal circuit as a list of elements, from which its S, noise and SPICE cards follow."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from labctl.twoport.matrix import Real

Branch = tuple[str, str]  # a current flows from the first node, through the element, to the second
Value = float | Real  # a number, or an array over copies of one circuit
Values = Mapping[str, Any]  # of those, by name


class Parameter(NamedTuple):
    """How a fit moves one value: by ratios above `scale`, yet able to reach zero.

    The unknown is asinh(value / scale). The bounds lie far outside any transistor, and only stop
    what the data leaves free from overflowing.
    """

    scale: float
    lower: float
    upper: float
    tolerance: float = np.inf  # relative standard error beyond which it counts as undetermined


LEAD = Parameter(2e-11, -1e-8, 1e-8)  # an inductance of which de-embedding may have taken too much


@dataclass(frozen=True)
class Line:
    """One part of a circuit, between the nodes `a` and `b`. Its name starts with a SPICE letter."""

    unit: ClassVar[str]
    limits: ClassVar[Parameter]
    is_impedance: ClassVar[bool] = False
    is_reactive: ClassVar[bool] = False  # whether its value is multiplied by jω

    name: str
    a: str
    b: str
    _: KW_ONLY
    # A parameter and any shares of it, as in "cbc * outer" or "cbc * 1-outer". By default, `name`.
    value: str = ""
    start: float | None = None  # of a fit, where the direct extraction gives none
    optional: bool = False  # absent unless it is asked for or known
    noiseless: bool = False  # a resistor has thermal noise unless this is set
    control: Branch | None = None  # the voltage that drives its current, if not its own
    delay: str = ""  # the parameter by which that current lags

    @property
    def factors(self) -> list[tuple[str, bool]]:
        """Each parameter in the value, and whether it enters as 1 − parameter."""
        words = (self.value or self.name).split(" * ")
        return [(word.removeprefix("1-"), word.startswith("1-")) for word in words]

    @property
    def is_noisy(self) -> bool:
        return isinstance(self, Resistor) and not self.noiseless

    def size(self, parameters: Values, without: str = "") -> Any:
        """Its value. Without one parameter, that is its derivative but for the sign."""
        product = 1.0
        for name, is_rest in self.factors:
            if name != without:
                product = product * (1 - parameters[name] if is_rest else parameters[name])
        return product


class Resistor(Line):
    """In ohms."""

    unit, limits, is_impedance = "ohm", Parameter(3.0, 0, 1e5), True


class Inductor(Line):
    """In henries."""

    unit, limits, is_impedance, is_reactive = "H", Parameter(1e-11, 0, 1e-7), True, True


class Conductance(Line):
    """In siemens, with no noise. With a `control` it is a transconductance."""

    unit, limits = "S", Parameter(1e-4, 0, 1e2)


class Capacitor(Line):
    """In farads."""

    unit, limits, is_reactive = "F", Parameter(1e-15, 0, 1e-8), True


class Reported(NamedTuple):
    """The element that users see in a parameter's place, as rds for gds."""

    name: str
    unit: str
    from_parameters: Callable[[Values], Any]
    to_parameter: Callable[[Values], Any]


class _Declared(NamedTuple):
    unit: str
    limits: Parameter
    optional: bool


@dataclass(frozen=True, eq=False)
class Netlist:
    """A two-port's circuit. Any value may be zero, but for an impedance that closes a loop of them.

    A fit moves its *parameters*. Users see its *elements*, which are the same but for `reported`.
    """

    pins: tuple[str, str, str]  # input, output and common
    lines: Sequence[Line]
    sources: tuple[Branch, Branch]  # of the intrinsic noise currents, at the input and the output
    # In place of the usual limits of a line's kind. These parameters come first, in this order.
    limits: Mapping[str, Parameter] = field(default_factory=dict)
    reported: Mapping[str, Reported] = field(default_factory=dict)

    @cached_property
    def _declared(self) -> dict[str, _Declared]:
        found: dict[str, _Declared] = {}
        for line in sorted(self.lines, key=lambda line: line.optional):
            (first, _), *shares = line.factors
            found.setdefault(first, _Declared(line.unit, line.limits, line.optional))
            for name, is_rest in shares:
                found.setdefault(name, _Declared("1", Parameter(1, 0, 1), line.optional or is_rest))
            if line.delay:
                found.setdefault(line.delay, _Declared("s", Parameter(1e-12, 0, 1e-8), False))
        return {name: found[name] for name in (*self.limits, *found) if name in found}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {name: self.limits.get(name, own.limits) for name, own in self._declared.items()}

    @cached_property
    def units(self) -> dict[str, str]:
        """Of every element, by its name."""
        declared = self._declared.items()
        return dict(self.reported.get(name, (name, own.unit))[:2] for name, own in declared)

    @cached_property
    def optional(self) -> list[str]:
        """The elements that are absent at zero."""
        return [name for name, own in self._declared.items() if own.optional]

    def is_signed(self, element: str) -> bool:
        """Whether a fit may make it negative."""
        return element in self.parameters and self.parameters[element].lower < 0

    def to_parameters(self, elements: Values) -> dict[str, Any]:
        """Of those elements that are given."""
        found = {name: elements[name] for name in self.parameters if name in elements}
        renamed = ((name, own) for name, own in self.reported.items() if own.name in elements)
        return found | {name: own.to_parameter(elements) for name, own in renamed}

    def to_elements(self, parameters: Values) -> dict[str, Any]:
        """Of those parameters that are given, in the netlist's order."""
        return {
            element: self.reported[name].from_parameters(parameters)
            if name in self.reported
            else parameters[name]
            for name, element in zip(self.parameters, self.units, strict=True)
            if name in parameters
        }

    def vector(self, elements: Values) -> Real:
        """The parameters as (..., parameter). Optional elements may be left out."""
        given = dict.fromkeys(self.optional, 0.0) | self.to_parameters(elements)
        columns = [given[name] for name in self.parameters]
        values = np.empty((*np.broadcast(*columns).shape, len(columns)))
        for index, column in enumerate(columns):
            values[..., index] = column
        return values

    def having(self, names: Collection[str]) -> "Netlist":
        """Without the optional elements that are not named, which is faster than with zeros."""
        absent = frozenset(self.optional).difference(names)
        return _without(self, absent) if absent else self


def netlist_with(basic: Netlist, full: Netlist | None, elements: Collection[str]) -> Netlist:
    """The full circuit if any of these elements is its own, and otherwise the basic one."""
    return full if full and not _added(basic, full).isdisjoint(elements) else basic


@cache
def _added(basic: Netlist, full: Netlist) -> frozenset[str]:
    return frozenset(full.units.keys() - basic.units)


@cache
def _without(netlist: Netlist, absent: frozenset[str]) -> Netlist:
    """An impedance that is absent joins its nodes."""
    kept, joined = [], dict[str, str]()

    def node(name: str) -> str:
        return node(joined[name]) if name in joined else name

    def branch(a: str, b: str) -> Branch:
        return node(a), node(b)

    for line in netlist.lines:
        if not any(name in absent and not is_rest for name, is_rest in line.factors):
            factors = ("1-" * rest + name for name, rest in line.factors if name not in absent)
            kept.append(replace(line, value=" * ".join(factors)))
        elif line.is_impedance:
            gone, stays = sorted(branch(line.a, line.b), key=netlist.pins.__contains__)
            joined[gone] = stays
    lines = [
        replace(
            line, a=node(line.a), b=node(line.b), control=line.control and branch(*line.control)
        )
        for line in kept
    ]
    first, second = netlist.sources
    return replace(netlist, lines=lines, sources=(branch(*first), branch(*second)))
