"""What a plan is made of."""

from collections.abc import Mapping
from dataclasses import dataclass

from labctl.devices.terminals import CONTROL
from labctl_drivers.roles import Site


@dataclass(frozen=True)
class Place:
    """Where the probes land. With no site, the operator finds the structure."""

    structure: str
    site: Site | None = None

    def __str__(self) -> str:
        return self.site.name if self.site else self.structure


@dataclass(frozen=True, eq=False)
class Visit:
    """One device at one temperature."""

    place: Place
    conditions: Mapping[str, float]  # its die and geometry, recorded with each point
    name: str = ""  # the device's


@dataclass(frozen=True)
class SetChuck:
    """The action that takes the chuck to a temperature."""

    temperature: float


@dataclass(frozen=True)
class Calibrate:
    """The action that calibrates the noise bench, or a part of it, on a thru."""

    what: str  # "noise", "tuner" or "path"
    place: Place


@dataclass(frozen=True)
class Verify:
    """The action that checks the noise calibration on a passive structure."""

    place: Place


@dataclass(frozen=True)
class Dummy:
    """The action that measures a de-embedding structure."""

    place: Place


@dataclass(frozen=True)
class Levels:
    """The bias of the control and output terminals, at each point of a sweep."""

    units: tuple[str, ...]  # "V" or "A": what is forced
    rows: tuple[tuple[float, ...], ...]
    # If given, the control terminal is searched from the first level towards the second, and each
    # row starts with the output current to reach.
    search: tuple[float, float] | None = None

    def reached(self, terminal: int) -> tuple[float, ...]:
        """Every level that a terminal may be given, or at least the extremes."""
        if self.search and terminal == CONTROL:
            return self.search
        return tuple(row[terminal] for row in self.rows)


@dataclass(frozen=True)
class Sweep:
    """The action that measures one device over a list of bias points."""

    visit: Visit
    first_point: int
    levels: Levels
    measure: frozenset[str]
    settle: float

    @property
    def points(self) -> range:
        return range(self.first_point, self.first_point + len(self.levels.rows))


Action = SetChuck | Calibrate | Verify | Dummy | Sweep
