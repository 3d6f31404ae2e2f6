"""What labctl needs to know of a kind of device. See docs/architecture.md to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from math import isfinite
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from labctl.circuits.fitting import POOR_FIT, fit_circuit
from labctl.circuits.joint import fit_jointly
from labctl.circuits.netlist import Netlist, Values, netlist_with
from labctl.circuits.noise import NoisePaths, noise_paths
from labctl.circuits.problem import Circuit, CircuitFit
from labctl.circuits.spice import Subcircuit
from labctl.circuits.sweep.model import SweepModel
from labctl.columns import Column, unit_of
from labctl.devices.laws import Law, Points
from labctl.devices.terminals import Kind, is_cold
from labctl.errors import InputError, suggest
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Complex, Real, congruence
from labctl.twoport.network import TwoPort

Numbers = Mapping[str, float]
Figures = tuple[dict[str, Real], dict[str, Real]]  # per point, and per noise frequency

NOTHING: Mapping[str, Any] = MappingProxyType({})


class ColdSweep(Protocol):
    """What a device's points with no output voltage say of it."""

    @property
    def series(self) -> Numbers:
        """The series resistances, or nothing."""

    @property
    def reason(self) -> str:
        """Why there are none."""

    def conditions(self, bias: Numbers) -> Numbers:
        """The kind's `cold_conditions` at another bias point; NaN for those it does not show."""

    def given(self, bias: Numbers, elements: Numbers) -> Numbers:
        """What else `figures` needs of the cold points, and finds among the elements."""

    def errors(self, bias: Numbers, elements: Numbers) -> Mapping[str, Mapping[str, Real]]:
        """By source, independent 1σ changes of `series` and of what is `given`."""


class ThirdSweep(Protocol):
    """What a device's points at several levels of its third terminal say of it."""

    def conditions(self, bias: Numbers, device: TwoPort | None) -> Numbers:
        """At another bias point, whose de-embedded S is given. Nothing if they do not reach it."""


class Unleaded(NamedTuple):
    """A device's circuit with no inductance at its ports, so that a fixture's lines show."""

    circuit: Circuit
    fixed: Numbers
    # Where no search is needed: the parameters, with each line's resistance and inductance.
    start: tuple[Numbers, tuple[float, float], tuple[float, float]] | None = None


class DeviceKind(Kind, ABC):
    """A kind of device: its terminals, its equivalent circuit, and the results that follow.

    Elements, temperatures and two-ports may have leading axes, which hold copies of one bias
    point, in all the methods that give noise and figures.
    """

    netlist: Netlist  # the basic circuit
    full: type[SweepModel] | None = None  # a fuller one, for a fit to a whole sweep's S and noise
    shared: Sequence[str] = ()  # the elements that do not depend on the bias
    # Elements that follow one voltage alone, and so are shared where a sweep holds that still.
    follows: Mapping[str, str] = NOTHING
    port_resistances: tuple[str, str]  # the elements that a fixture's lines add to
    conditions: Mapping[str, str] = NOTHING  # what its models may be told, with the units
    cold_conditions: Sequence[str] = ()  # those of them that come from cold points

    sources: tuple[str, str]  # the columns of the intrinsic noise currents, input first
    band_sources: Sequence[str]  # the results per point that describe them over the band
    tests_of_laws: Sequence[str] = ()  # results that a fit over the band takes for granted
    # For `share_…`: the resistors that make up each part, and the name of the intrinsic one.
    noisy_parts: Mapping[str, Sequence[str]] = NOTHING
    intrinsic_part = "intrinsic"

    columns: Sequence[Column]  # of its figures, and of elements that are more than exported
    models: Mapping[str, str] = NOTHING  # the title of each `nfmin_db_…` that a model predicts
    law_columns: Sequence[str] = ()  # what `laws` and `scaling` read

    @abstractmethod
    def figures(
        self,
        device: TwoPort,
        elements: Values,
        cy: Complex | None,
        temperature: Any,
        conditions: Numbers,
        weights: Real | None = None,
    ) -> Figures:
        """Every result that follows from a point's circuit and its intrinsic noise `cy`.

        `weights` is (frequency, 3): the inverse variances of the output's source, the input's,
        and the imaginary part of their cross density.
        """

    @abstractmethod
    def write_noise(self, subcircuit: Subcircuit, sources: Numbers) -> None:
        """Add the intrinsic noise to a SPICE export, from a point's results."""

    def direct_extraction(
        self, netlist: Netlist, omega: Real, s: Complex, known: Numbers, count: int
    ) -> Values:
        """`count` start values (count, 1) of any parameters, from S (2, 2, frequency)."""
        return {}

    @cached_property
    def units(self) -> dict[str, str]:
        """Of the elements of both circuits."""
        return self.netlist.units | (self.full.netlist.units if self.full else {})

    @cached_property
    def exported(self) -> frozenset[str]:
        """Those of a fit's results that are columns as they stand."""
        return frozenset([*self.units, *(column.name for column in self.columns)])

    def netlist_of(self, elements: Collection[str]) -> Netlist:
        """The circuit that has these elements."""
        return netlist_with(self.netlist, self.full.netlist if self.full else None, elements)

    def typical(self, devices: Sequence[TwoPort], fits: Sequence[CircuitFit]) -> list[int]:
        """The points of a sweep that may set its full circuit, in order."""
        limit = max(POOR_FIT, 3 * float(np.median([fit.fit_error for fit in fits])))
        return [k for k, fit in enumerate(fits) if fit.fit_error <= limit]

    def circuit(self, present: Collection[str] = ()) -> Circuit:
        """With these of the optional elements."""
        return _circuit(self, self.netlist.having(present))

    def fit(
        self,
        device: TwoPort,
        known: Numbers = NOTHING,
        start: Numbers | None = None,
        *,
        free: Collection[str] = (),
        conditions: Numbers = NOTHING,
    ) -> CircuitFit:
        """The circuit of one de-embedded bias point. `known` elements are fixed; `start` is a hint.

        An optional element is absent from the result unless it is `free` or `known`. Among the
        `conditions`, `bench_error` is the `fit_error` that the bench may leave of a true circuit.
        """
        self.check_elements(known, free)
        netlist = self.netlist.having([*free, *known])
        fixed, hint = netlist.to_parameters(known), netlist.to_parameters(start or {})
        tolerated = conditions.get("bench_error", 0.0)
        found = fit_circuit(self.circuit(netlist.optional), device, fixed, hint, tolerated)
        elements = netlist.to_elements(found.elements) | dict(known)
        return replace(found, elements={name: float(value) for name, value in elements.items()})

    def shared_elements(
        self,
        devices: Sequence[TwoPort],
        fits: Sequence[CircuitFit],
        known: Numbers = NOTHING,
        also: Sequence[str] = (),
    ) -> dict[str, float]:
        """`shared` and `also`, less those known, from a joint fit. Empty if no point fits well."""
        self.check_elements(known, also)
        netlist = self.netlist.having({*known, *(name for fit in fits for name in fit.elements)})
        common = netlist.to_parameters(dict.fromkeys((*self.shared, *also), 1.0))
        absent = dict.fromkeys(netlist.optional, 0.0)
        starts = [absent | netlist.to_parameters(fit.elements) for fit in fits]
        circuit, fixed = self.circuit(netlist.optional), netlist.to_parameters(known)
        return netlist.to_elements(fit_jointly(circuit, devices, starts, fixed, common))

    def check_elements(self, known: Numbers, names: Iterable[str] = ()) -> None:
        """Raise InputError for a name that the circuit lacks, or a value that it cannot have."""
        units = self.netlist.units
        for name in (*known, *names):
            if name not in units:
                cause = f"not an element of the {self.title}; {suggest(name, units)}"
                raise InputError(cause, key=name)
        for name, value in known.items():
            if not isfinite(value):
                raise InputError(f"must be finite, not {value}", key=name)
            if value < 0 and not self.netlist.is_signed(name):
                raise InputError(f"cannot be negative, and is {value:g} {units[name]}", key=name)

    def as_n_type(self, conditions: Numbers) -> dict[str, float]:
        """The conditions with the signs that the kind's models expect."""
        return dict(conditions)

    def given_elements(self, conditions: Numbers) -> dict[str, float]:
        """The elements that follow from the layout."""
        return {}

    def heating(self, conditions: Numbers) -> float:
        """By how much the device's resistors are warmer than the chuck, if that is known."""
        return 0.0

    def full_known(self, conditions: Numbers) -> dict[str, float]:
        """What the conditions fix of the full circuit."""
        return {}

    def unleaded(self, inside: TwoPort, known: Numbers) -> Unleaded:
        """To fit together with a fixture's lines, from the S inside the pads."""
        return Unleaded(self.circuit(known), self.netlist.to_parameters(known))

    @np.errstate(all="ignore")
    def noise_sources(self, device: TwoPort, elements: Values, temperature: Any) -> Complex:
        """The intrinsic C_Y at the noise frequencies, with the input's current first.

        `temperature` is that of the resistors. NaN outside the band of the S-parameters.
        """
        paths = noise_paths(
            self.netlist_of(elements), elements, device.noise_frequency, temperature
        )
        cy = paths.intrinsic(device.ca, self.device_y(device, elements, paths))
        return np.where(np.isfinite(cy), cy, complex(np.nan, np.nan))

    @np.errstate(all="ignore")
    def noise_parts(
        self, device: TwoPort, elements: Values, cy: Complex, temperature: Any
    ) -> dict[str, Complex]:
        """Chain correlation matrices that sum to the device's, by where the noise comes from."""
        paths = noise_paths(
            self.netlist_of(elements), elements, device.noise_frequency, temperature
        )
        y = self.device_y(device, elements, paths)
        parts = {
            part: cy_to_ca(
                sum((c for name, c in paths.by_resistor.items() if name in names), 0 * y), y
            )
            for part, names in self.noisy_parts.items()
            if paths.by_resistor.keys() >= set(names[:1])
        }
        inner = {self.intrinsic_part: cy} | self.other_sources(elements, device.noise_frequency)
        parts |= {part: cy_to_ca(congruence(paths.transfer, c), y) for part, c in inner.items()}
        return parts | {"other": device.ca - sum(parts.values())}

    def other_sources(self, elements: Values, frequency: Real) -> dict[str, Complex]:
        """Intrinsic C_Y that `noise_sources` leaves out, by the name of their part."""
        return {}

    def device_y(self, device: TwoPort, elements: Values, paths: NoisePaths) -> Complex:
        """The Y that turns the device's noise voltage and current into two currents."""
        inside = covered(device.frequency, device.noise_frequency)[:, None, None]
        return np.where(
            np.broadcast_to(inside, (*device.s.shape[:-3], *inside.shape)), paths.y, np.nan
        )

    def is_impossible(self, values: Numbers) -> bool:
        """Whether no real sources could give these `band_sources`."""
        densities = (name for name in self.band_sources if unit_of(name).endswith("/Hz"))
        return any(values.get(name, 0.0) < 0 for name in densities)

    is_cold = staticmethod(is_cold)

    def analyse_cold(self, points: Sequence[tuple[Numbers, TwoPort | None]]) -> ColdSweep | None:
        """From the bias and the de-embedded S of the points that are cold."""
        return None

    def analyse_third(self, points: Sequence[Numbers]) -> ThirdSweep | None:
        """From the bias of the points whose third terminal has an SMU."""
        return None

    def usual_noise(
        self, elements: Values, frequency: Real, kelvin: Any, conditions: Numbers, draws: Real
    ) -> Callable[[Real], Complex] | None:
        """The intrinsic C_Y of a usual device, as a function of its output's source alone.

        With no tuner only that can be measured. `draws` is (copy, 2): standard normal departures
        from the usual input source and correlation. None if nothing is usual for this kind.
        """
        return None

    def laws(self, points: Points) -> list[Law]:
        """Over the biases of one device."""
        return []

    def scaling(self, points: Points) -> list[Law]:
        """Over the sizes of a family."""
        return []


@cache
def _circuit(kind: DeviceKind, netlist: Netlist) -> Circuit:
    return Circuit.of(netlist, lambda *given: kind.direct_extraction(netlist, *given))
