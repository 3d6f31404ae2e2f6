"""What is where on the simulated wafer. Lengths are in metres."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

Site = tuple[int, int, int]  # column, row, sub-site

DUMMIES = ("open", "short", "thru1", "thru2")  # of which each fixture has some
STRUCTURES = (
    *("device", *DUMMIES, "thru", "attenuator", "mismatch"),
    *("cal_short", "cal_open", "cal_load", "cal_thru", "cal_line"),
)


def check_structure(name: str) -> None:
    if name not in STRUCTURES:
        raise ValueError(f"unknown structure {name!r}; the wafer has {', '.join(STRUCTURES)}")


@dataclass(frozen=True)
class Subsite:
    """A structure that every die has. A dimension that is left out is the reference device's.

    Attributes:
        structure: "device", a dummy such as "open", or a calibration standard.
        length: The gate length, in m.
        finger_width: The width of one finger, in m.
        fingers: The number of fingers.
    """

    structure: str
    length: float | None = None
    finger_width: float | None = None
    fingers: int | None = None

    def __post_init__(self) -> None:
        check_structure(self.structure)
        for name in ("length", "finger_width", "fingers"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"a sub-site's {name} must be above zero")


@dataclass(frozen=True)
class WaferMap:
    """The layout of a simulated wafer. A site is a column, a row and a sub-site's number.

    Attributes:
        dies: The column and row of each die.
        subsites: The structures on every die, by number.
        dead: The sites whose gate is shorted.
        bad_contact: The sites that the probes never touch.
    """

    dies: Sequence[tuple[int, int]]
    subsites: Mapping[int, Subsite]
    dead: Sequence[Site] = ()
    bad_contact: Sequence[Site] = ()

    def __post_init__(self) -> None:
        if not self.dies or not self.subsites:
            raise ValueError("a wafer map needs at least one die and one sub-site")
        # Lists, as YAML and JSON give them, would never equal a site.
        for name in ("dies", "dead", "bad_contact"):
            object.__setattr__(self, name, tuple(map(tuple, getattr(self, name))))
        for site in self.bad_contact:
            self.subsite(site)
        for site in self.dead:
            if self.subsite(site).structure != "device":
                raise ValueError(f"{describe(site)} is not a device, so it cannot be dead")

    def subsite(self, site: Site) -> Subsite:
        column, row, number = site
        if (column, row) not in self.dies or number not in self.subsites:
            raise ValueError(f"{describe(site)} is not on the wafer map")
        return self.subsites[number]

    @property
    def first(self) -> Site:
        column, row = (0, 0) if (0, 0) in self.dies else self.dies[0]
        return column, row, min(self.subsites)


def describe(site: Site) -> str:
    return "die ({}, {}) sub-site {}".format(*site)
