"""A bulk n-channel MOSFET with an n⁺ gate, its body tied to its source."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from labctl import units
from labctl.physics.device.fields import Density, Depth, DeviceFile, Implanted
from labctl.physics.device.grid import lines, tail
from labctl.physics.device.structure import Contact, Structure
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import Length, Section, Voltage, Voltages, quantity
from labctl.twoport.matrix import Complex, Mask, Real, pack

_INVERSION_STEP = 0.3e-9  # m: the inversion layer is a few nanometres thick
Ohms = Annotated[float, quantity("ohm", "not negative")]


class Geometry(Section):
    """A MOSFET's `geometry` section."""

    length: Length  # of the gate
    width: Length
    oxide: Length
    overlap: Depth  # of the gate over each junction
    junction_depth: Length
    extension: Length  # from the gate's edge to the source or drain contact
    depth: Length  # of the silicon

    @model_validator(mode="after")
    def _possible(self) -> "Geometry":
        if 2 * self.overlap >= self.length:
            half = units.show(self.length / 2, "m")
            raise InvalidKey(f"source and drain would meet; it must be less than {half}", "overlap")
        if self.depth < 2 * self.junction_depth:
            raise InvalidKey("the silicon must be at least twice as deep as the junctions", "depth")
        if self.extension < self.junction_depth:
            cause = "the contact would lie in the junction; it must be at least junction_depth"
            raise InvalidKey(cause, "extension")
        return self


class Implant(Section):
    """A Gaussian implant through a window, and through the window's mirror image at the drain."""

    dopant: Literal["donors", "acceptors"]
    peak: Implanted
    depth: Depth = 0.0  # of the peak
    straggle: Length  # the standard deviation in depth
    # The window's ends, from the gate's edge at the source towards the drain. Each may be left out.
    start: Annotated[float, quantity("m")] = -math.inf
    end: Annotated[float, quantity("m")] = math.inf
    lateral: Length | None = None  # the standard deviation beyond the window; by default `straggle`
    down_to: Length = math.inf

    @model_validator(mode="after")
    def _possible(self) -> "Implant":
        if self.end < self.start:
            raise InvalidKey("the window must not end before its start", "end")
        return self

    def at(self, x: Real, y: Real, length: float) -> Real:
        """A window that reaches past the middle of the gate is one with its image."""

        def beside(x: Real) -> Real:
            beyond = np.maximum(np.maximum(self.start - x, x - self.end), 0)
            return np.exp(-0.5 * (beyond / (self.lateral or self.straggle)) ** 2)

        join = np.add if self.end < length / 2 else np.maximum
        down = np.exp(-0.5 * ((y - self.depth) / self.straggle) ** 2) * (y <= self.down_to)
        return self.peak * join(beside(x), beside(length - x))[:, None] * down


class Doping(Section):
    """A MOSFET's `doping` section: a uniform body, wells for source and drain, and implants."""

    body: Density
    source_drain: Density | None = None
    implants: tuple[Implant, ...] = ()
    most_active: Density = 3e26  # of the implants of each dopant together

    @model_validator(mode="after")
    def _possible(self) -> "Doping":
        if self.source_drain is None and not self.implants:
            raise InvalidKey("this key is required, unless there are implants", "source_drain")
        if self.source_drain and self.source_drain <= self.body:
            raise InvalidKey("source and drain must be doped more than the body", "source_drain")
        return self

    def implanted(self, dopant: str, x: Real, y: Real, length: float) -> Real:
        own = (implant.at(x, y, length) for implant in self.implants if implant.dopant == dopant)
        return np.minimum(sum(own, np.zeros((len(x), len(y)))), self.most_active)


class Resistances(Section):
    """A MOSFET's `resistances` section: those in series with its terminals."""

    gate: Ohms = 0.0
    source: Ohms = 0.0
    drain: Ohms = 0.0

    @property
    def matrix(self) -> Complex:
        """What they add to the device's Z."""
        return pack(self.gate + self.source, self.source, self.source, self.drain + self.source)


class Bias(Section):
    """A MOSFET's `bias` section: the voltages, of which every pair is solved."""

    vgs: Voltages
    vds: Voltages


class Mosfet(DeviceFile):
    """A MOSFET's whole model file."""

    kind: ClassVar[str] = "mosfet"
    geometry: Geometry
    doping: Doping
    gate_offset: Voltage = 0.56  # the gate's potential against midgap
    surface_mobility: bool = False
    resistances: Resistances = Resistances()
    bias: Bias

    @model_validator(mode="after")
    def _is_a_mosfet(self) -> "Mosfet":
        shape = self.geometry
        x = np.array([-shape.extension, shape.length / 2])
        y = np.array([0, shape.junction_depth / 2, shape.depth])
        net = np.subtract(*self._dopants(x, y))
        if not (net[0, :2] > 0).all():
            cause = (
                "the contacts of source and drain, which reach half of junction_depth, need donors"
            )
            raise InvalidKey(cause, "doping")
        if not (net[:, 2] < 0).all() or not (net[1] < 0).any():
            raise InvalidKey("the donors reach the body's contact", "doping")
        return self

    def biases(self) -> list[tuple[float, float]]:
        return [(vgs, vds) for vgs in self.bias.vgs for vds in self.bias.vds]

    def describe(
        self, voltages: tuple[float, float], currents: Real | None = None
    ) -> dict[str, float]:
        flowing = {} if currents is None else {"id": float(currents[1])}
        size = {"length": self.geometry.length, "finger_width": self.geometry.width}
        return {"vgs": voltages[0], "vds": voltages[1], **flowing, **size, "fingers": 1}

    def structure(self) -> Structure:
        """x is measured from the gate's edge at the source."""
        shape, doping = self.geometry, self.doping
        junction, length = shape.junction_depth, shape.length
        left, right = -shape.extension, length + shape.extension
        source, drain = shape.overlap, length - shape.overlap
        channel = drain - source
        implants, reach = doping.implants, junction / 2
        fine = min(junction / 6, channel / 20, *((i.lateral or i.straggle) / 2 for i in implants))
        coarse = min([channel / 10, *((i.lateral or i.straggle) for i in implants)])
        outer = shape.extension / (5 if implants else 2)
        knots = {left: outer, 0: fine, source: fine, length / 2: coarse}
        knots |= {drain: fine, length: fine, right: outer}
        x = lines(sorted(knots.items()), self.mesh)
        step = min([junction / 4, *(i.straggle for i in implants)])
        down = [(0, _INVERSION_STEP), (reach, step), (junction, step)]
        silicon = lines([*down, (shape.depth, shape.depth / 3)], self.mesh)
        y = np.concatenate([[-shape.oxide, -shape.oxide / 2], silicon])

        donors, acceptors = (np.where(y >= 0, own, 0.0) for own in self._dopants(x, y))
        contacts = (
            Contact("gate", (0, length), (y[0], y[0]), self.gate_offset),
            Contact("source", (left, left), (0, reach)),
            Contact("drain", (right, right), (0, reach)),
            Contact("body", (left, right), (shape.depth, shape.depth)),
        )
        return Structure(
            x=x,
            y=y,
            donors=donors,
            acceptors=acceptors,
            germanium=np.zeros(donors.shape),
            contacts=contacts,
            ports=("gate", "drain"),
            width=shape.width,
            surface_mobility=self.surface_mobility,
            **self.physics,
        )

    def _dopants(self, x: Real, y: Real) -> tuple[Real, Real]:
        shape, doping = self.geometry, self.doping
        donors, acceptors = (
            doping.implanted(name, x, y, shape.length) for name in ("donors", "acceptors")
        )
        if doping.source_drain:
            ratio, reach = doping.source_drain / doping.body, shape.junction_depth / 2
            inward = np.minimum(x, shape.length - x) - shape.overlap
            wells = tail(inward + reach, reach, ratio)[:, None] * tail(y - reach, reach, ratio)
            donors = donors + doping.source_drain * wells
        return donors, acceptors + doping.body

    def regions(self, structure: Structure) -> dict[str, Mask]:
        shape, x = self.geometry, structure.x[:, None]
        wells = structure.donors > structure.acceptors
        between = (x >= shape.overlap) & (x <= shape.length - shape.overlap)
        channel = between & (structure.y <= shape.junction_depth)
        near = x < shape.length / 2
        return {
            "source": wells & near & ~channel,
            "channel": channel,
            "drain": wells & ~near & ~channel,
            "body": ~wells & ~channel,
        }
