"""The MOSFET's equivalent circuit and intrinsic noise sources. See docs/methods/mosfet.md."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf, isfinite
from types import MappingProxyType

from labctl.errors import InputError, suggest
from labctl.extract.circuit import Circuit, CircuitFit
from labctl.extract.fitting import fit_circuit
from labctl.extract.joint import fit_jointly
from labctl.extract.mosfet import direct, model
from labctl.extract.mosfet.noise import intrinsic_correlation
from labctl.twoport.matrix import Complex
from labctl.twoport.network import TwoPort

__all__ = ["ELEMENTS", "SHARED", "CircuitFit", "fit", "noise_sources", "shared_elements"]

ELEMENTS: Mapping[str, str] = MappingProxyType(
    dict.fromkeys(("rg", "rs", "rd", "ri", "rds"), "ohm")
    | {"gm": "S", "tau": "s"}
    | dict.fromkeys(("cgs", "cgd", "cdb", "csb"), "F")
    | {"rdb": "ohm"}
)
SHARED = ("rg", "rs", "rd", "rdb", "csb")  # independent of bias

_CIRCUIT = Circuit(model.PARAMETERS, model.s_parameters, model.linearise, direct.starts)
_NONE: Mapping[str, float] = MappingProxyType({})


def fit(
    device: TwoPort, known: Mapping[str, float] = _NONE, start: Mapping[str, float] | None = None
) -> CircuitFit:
    """The circuit of one de-embedded bias point. `known` elements are fixed; `start` is a hint."""
    _check_known(known)
    found = fit_circuit(_CIRCUIT, device, _parameters(known), _parameters(start or {}))
    elements = _elements(found.elements) | dict(known)
    return replace(found, elements={name: float(elements[name]) for name in ELEMENTS})


def shared_elements(
    devices: Sequence[TwoPort],
    fits: Sequence[CircuitFit],
    known: Mapping[str, float] = _NONE,
    also: Sequence[str] = (),
) -> dict[str, float]:
    """`SHARED` and `also`, less those known, from a joint fit. Empty if no point fits well."""
    _check_known(known)
    _check_names(also)
    common = _parameters(dict.fromkeys((*SHARED, *also), 1.0))
    starts = [_parameters(found.elements) for found in fits]
    return _elements(fit_jointly(_CIRCUIT, devices, starts, _parameters(known), common))


def noise_sources(device: TwoPort, elements: Mapping[str, float], temperature: float) -> Complex:
    """The intrinsic C_Y at the noise frequencies: sig at [0, 0], sid at [1, 1], ⟨ig·id*⟩ at [0, 1].

    `temperature` is that of the device's resistances.
    """
    return intrinsic_correlation(device, _CIRCUIT.vector(_parameters(elements)), temperature)


def _parameters(elements: Mapping[str, float]) -> dict[str, float]:
    """The fit takes gds for rds: it stays finite, and keeps its slope, as the channel turns off."""
    values = dict(elements)
    if "rds" in values:
        values["gds"] = 1 / max(values.pop("rds"), 1e-9)
    return values


def _elements(parameters: Mapping[str, float]) -> dict[str, float]:
    values = dict(parameters)
    if "gds" in values:
        gds = values.pop("gds")
        values["rds"] = 1 / gds if gds else inf
    return values


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in ELEMENTS:
            raise InputError(f"not an element of the MOSFET; {suggest(name, ELEMENTS)}", key=name)


def _check_known(known: Mapping[str, float]) -> None:
    _check_names(known)
    for name, value in known.items():
        if not isfinite(value):
            raise InputError(f"must be finite, not {value}", key=name)
        if value < 0 and ELEMENTS[name] in ("ohm", "F"):
            raise InputError(f"cannot be negative, and is {value:g} {ELEMENTS[name]}", key=name)
