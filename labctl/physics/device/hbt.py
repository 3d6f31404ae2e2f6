"""A SiGe HBT with a base contact on each side. Half is solved, and counted twice."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, model_validator

from labctl import units
from labctl.physics.device.fields import Density, DeviceFile, Fraction
from labctl.physics.device.grid import lines, tail
from labctl.physics.device.profiles import Doping, Germanium
from labctl.physics.device.structure import Contact, Structure
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import Frequency, Length, Section, Voltage, Voltages, quantity
from labctl.twoport.matrix import Mask, Real


class Geometry(Section):
    """An HBT's `geometry` section: its lateral dimensions."""

    emitter_width: Length
    emitter_length: Length
    spacer: Length  # from the emitter's edge to the extrinsic base
    base_contact: Length  # its width
    extrinsic_base: Density = 1e26


class Bias(Section):
    """An HBT's `bias` section: the voltages, of which every pair is solved."""

    vbe: Voltages
    vce: Voltages


class Optimise(Section):
    """The `optimise` section: the goal and the bounds of the search for a Ge profile.

    NFmin is taken at `map_frequency` and this current density.
    """

    jc: Annotated[float, quantity("A/m2", "positive")]
    vce: Voltage
    min_peak_ft: Frequency
    max_peak: Fraction = 0.3
    shortest: Length = 5e-9  # rise or fall that can be grown
    evaluations: Annotated[int, Field(ge=2, le=1000)] = 20


class Hbt(DeviceFile):
    """An HBT's whole model file."""

    kind: ClassVar[str] = "hbt"
    geometry: Geometry
    doping: Doping
    germanium: Germanium | None = None
    bias: Bias | None = None
    optimise: Optimise | None = None

    @model_validator(mode="after")
    def _possible(self) -> "Hbt":
        if (self.bias is None) == (self.optimise is None):
            raise InvalidKey("give either 'bias' or 'optimise'", "bias")
        top, ge = self.doping.junctions()[0], self.germanium
        if self.geometry.spacer < top:
            cause = f"it must be at least the emitter's depth, {units.show(top, 'm')}"
            raise InvalidKey(
                f"the emitter would meet the extrinsic base; {cause}", "geometry", "spacer"
            )
        if self.geometry.extrinsic_base <= self.doping.at(np.array(self.doping.junctions()))[0][1]:
            raise InvalidKey(
                "it must be doped more than the collector", "geometry", "extrinsic_base"
            )
        if ge and ge.end > self.doping.depth:
            depths = f"{units.show(ge.end, 'm')}, below the device's"
            raise InvalidKey(
                f"it ends at {depths} {units.show(self.doping.depth, 'm')}", "germanium"
            )
        if self.optimise:
            if ge is None or ge.table or ge.peak == 0:
                raise InvalidKey("the optimisation needs a trapezoid to start from", "germanium")
            if ge.peak > self.optimise.max_peak:
                raise InvalidKey("the first profile is already above it", "optimise", "max_peak")
        return self

    @property
    def area(self) -> float:
        return self.geometry.emitter_width * self.geometry.emitter_length

    def biases(self) -> list[tuple[float, float]]:
        return [(vbe, vce) for vce in self.bias.vce for vbe in self.bias.vbe] if self.bias else []

    def describe(
        self, voltages: tuple[float, float], currents: Real | None = None
    ) -> dict[str, float]:
        flowing = {} if currents is None else {"ib": float(currents[0]), "ic": float(currents[1])}
        size = {"length": self.geometry.emitter_length, "finger_width": self.geometry.emitter_width}
        return {"vbe": voltages[0], "vce": voltages[1], **flowing, **size, "fingers": 1}

    def structure(self) -> Structure:
        """The grid follows the doping alone, so that all Ge profiles are compared on one."""
        shape, depth = self.geometry, self.doping.depth
        top, bottom = self.doping.junctions()
        edge = shape.emitter_width / 2
        outer = edge + shape.spacer
        # Both metals are kept back from their junctions, or minority carriers would reach them.
        metal, inner = edge - min(top, edge / 2), outer + 2 * top
        side = inner + shape.base_contact
        sideways = 0.4 * top  # the emitter's spread under the spacer
        across = [(0, metal / 2), (metal, (edge - metal) / 3), (edge, sideways / 3)]
        across += [(edge + sideways, sideways / 3), (outer, shape.spacer / 7), (inner, top)]
        x = lines([*across, (side, shape.base_contact)], self.mesh)
        base, rest = bottom - top, depth - bottom
        down = [(0, top / 6), (top, base / 24), (bottom, base / 12), (depth, rest / 6)]
        y = lines(down, self.mesh)

        donors, acceptors = self.doping.at(y)
        # Beside the emitter, the donors are those that the collector has at its junction.
        floor = float(self.doping.at(np.array(bottom))[0])
        emitter = np.where(y < bottom, np.maximum(donors - floor, 0), 0)
        under = tail(x - edge, sideways, 1e3)[:, None]
        beside = tail(outer - x, shape.spacer / 2, 1e3)[:, None]
        implant = tail(y - top, base, shape.extrinsic_base / floor) * shape.extrinsic_base
        germanium = self.germanium.on(y) if self.germanium else np.zeros_like(y)
        contacts = (
            Contact("emitter", (0, metal), (0, 0)),
            Contact("base", (inner, side), (0, 0)),
            Contact("collector", (0, side), (depth, depth)),
        )
        return Structure(
            x=x,
            y=y,
            donors=donors - emitter * (1 - under),
            acceptors=acceptors + beside * implant,
            germanium=np.tile(germanium, (len(x), 1)),
            contacts=contacts,
            ports=("base", "collector"),
            width=2 * shape.emitter_length,
            **self.physics,
        )

    def regions(self, structure: Structure) -> dict[str, Mask]:
        """Parted at the metallurgical junctions."""
        base = structure.acceptors > structure.donors
        shallow = structure.y < np.mean(self.doping.junctions())
        return {"emitter": ~base & shallow, "base": base, "collector": ~base & ~shallow}
