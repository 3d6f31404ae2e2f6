"""A circuit over a sweep: its unknowns, and what is assumed of them before any data is seen."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from labctl.circuits.netlist import Netlist, Parameter, Values
from labctl.twoport.matrix import Complex, Real

Numbers = Mapping[str, float]


class Assumption(NamedTuple):
    """Something that terminal data cannot test, and that the results depend on."""

    statement: str
    remedy: str
    known: str = ""  # the name whose value, given as known, takes its place
    also: Sequence[str] = ()  # other such names, or "cold_points" if those take its place


class SweepModel(ABC):
    """A circuit and its noise sources, as functions of unknowns that a sweep's points may share.

    The methods take the unknowns `p` and each point's `facts` as arrays whose last axis is the
    point. A prior is a departure from what is usual, in standard deviations.
    """

    netlist: Netlist
    shared: Mapping[str, Parameter]
    own: Mapping[str, Parameter]
    main_sources: Mapping[str, Parameter]  # those of `sources` that the basic circuit has too
    essential: Sequence[str] = ()  # elements that no transistor lacks; the others may be zero
    assumptions: Sequence[Assumption] = ()  # the priors that matter most, in words
    # Priors that are this many times narrower than our knowledge, so that the circuit's other
    # errors cannot drag them along. Their whole width goes into the uncertainties.
    held_firmly: Numbers = MappingProxyType({})

    def __init__(self, points: Sequence[Numbers]) -> None:  # noqa: B027
        """From each point's basic elements and conditions, which set the scales."""

    def scale(self, element: str) -> float:
        """The size below which an element, or a shared unknown that may be known, is small."""
        limits = dict(zip(self.netlist.units, self.netlist.parameters.values(), strict=True))
        is_share = self.netlist.units.get(element) == "1"  # of a parameter in another unit
        return 1.0 if is_share else {**self.shared, **limits}[element].scale

    @abstractmethod
    def facts(self, elements: Numbers, conditions: Numbers) -> dict[str, float]:
        """What the model needs of a point's basic circuit and bias. It includes `temperature`."""

    @abstractmethod
    def starts(self) -> Sequence[Numbers]:
        """Values of the shared unknowns from which to search. One that is left out is zero.

        The first should be the nearest to the basic circuit.
        """

    @abstractmethod
    def own_start(self, p: Values, facts: Values) -> Values:
        """Values of a point's own unknowns that suit these shared ones."""

    @abstractmethod
    def elements(self, p: Values, facts: Values) -> dict[str, Any]:
        """The netlist's elements."""

    @abstractmethod
    def sources(self, p: Values, facts: Values) -> dict[str, Any]:
        """The results that describe the intrinsic noise over the band."""

    @abstractmethod
    def noise(self, sources: Values, frequency: Real) -> Complex:
        """The intrinsic C_Y."""

    def sweep_priors(self, p: Values) -> dict[str, Any]:
        """Of the shared unknowns alone."""
        return {}

    def point_priors(self, p: Values, facts: Values) -> dict[str, Any]:
        return {}

    def unmodelled(self, results: Numbers, frequency: float) -> dict[str, float]:
        """Relative errors of a point's results that no unknown stands for.

        `frequency` is the middle of its noise band.
        """
        return {}


def low_gain_error(gm: float, capacitance: float, frequency: float) -> float:
    """Of the output's noise source, which the circuit's errors swamp far above fT.

    The size is that which compact models show; see docs/methods/circuits.md.
    """
    h21 = gm / (2 * np.pi * frequency * capacitance)
    return float(0.11 / (1 + (h21 / 0.3) ** 2))


def log_ratio(value: Any, usual: Any) -> Any:
    """ln(value / usual), which a value of zero leaves finite."""
    return np.log(value / usual + 0.02)
