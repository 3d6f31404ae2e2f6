"""One bias point's model as an ngspice subcircuit. See docs/methods/spice.md."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from labctl.circuits.netlist import Netlist
from labctl.circuits.spice import Subcircuit
from labctl.columns import unit_of
from labctl.devices import DeviceKind
from labctl.errors import AnalysisError

_COMMENT_WIDTH = 200
_ROUND_OFF = 1e-9  # what is left of a whole that its other parts take all of


def subcircuit(
    name: str, kind: DeviceKind, values: Mapping[str, float], comments: Sequence[str]
) -> str:
    """`values` is a row of points.csv.

    Raises AnalysisError if no circuit can have these elements or this noise.
    """
    name, temperature = _identifier(name), float(values.get("temperature", math.nan))
    if not 0 <= temperature < math.inf:
        raise AnalysisError(f"thermal noise needs a temperature in kelvin, not {temperature:g}")
    # A table has NaN where only its other rows have an element or a source.
    given = {key: float(x) for key, x in values.items() if not math.isnan(x)}
    # An input's own variable may have the name of an element, as LG for a gate's length.
    netlist = kind.netlist if given.get("full_circuit") == 0 else kind.netlist_of(given)
    heating = given.get("heating", 0.0)
    _check({"heating": heating}, lambda key: False)
    cards = Subcircuit(temperature + heating)
    cards.add(netlist, _elements(netlist, values))
    circuit = "basic" if netlist is kind.netlist else "full"
    notes = [
        f"Small-signal model at one bias, with its noise at {temperature:g} K.",
        f"The {circuit} circuit." + (f" It heats itself by {heating:.3g} K." if heating else ""),
    ]
    # First, since a negative density leaves the correlation with no value.
    sources = {key: given[key] for key in kind.band_sources if key in given}
    _check(sources, lambda key: not unit_of(key).endswith("/Hz"))
    if missing := [key for key in kind.band_sources if key not in given]:
        notes.append(f"Thermal noise of the resistances only: no value for {', '.join(missing)}.")
    else:
        kind.write_noise(cards, given)
    lines = [
        *(line for text in (*notes, *comments) for line in _comment(text)),
        f".subckt {name} {' '.join(netlist.pins)}",
        *cards.cards(),
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"


def _elements(netlist: Netlist, values: Mapping[str, float]) -> dict[str, float]:
    if not values.keys() & netlist.units.keys():
        raise AnalysisError("there is no fitted circuit")
    with np.errstate(invalid="ignore"):  # a share of nothing
        zeros = netlist.to_elements(dict.fromkeys(netlist.parameters, np.float64(0)))
    elements = {key: float(values.get(key, zeros[key])) for key in netlist.units}
    elements |= {key: 0.0 for key in netlist.optional if math.isnan(elements[key])}
    # A controlled source takes its sign from the one that it follows.
    signed = {line.name for line in netlist.lines if line.control}
    signed |= set(filter(netlist.is_signed, netlist.parameters))
    _check({key: x for key, x in elements.items() if x != zeros[key]}, signed.__contains__)
    parameters = netlist.to_parameters(elements)
    for line in netlist.lines:
        if line.size(parameters) < -_ROUND_OFF * line.limits.scale and line.name not in signed:
            raise AnalysisError(f"{line.name} would be negative, since a part exceeds the whole")
    return elements


def _check(values: Mapping[str, float], is_signed: Callable[[str], bool]) -> None:
    for key, value in values.items():
        if not math.isfinite(value):
            raise AnalysisError(f"{key} has no finite value")
        if value < 0 and not is_signed(key):
            raise AnalysisError(f"{key} is negative ({value:.3g}), which no circuit can realise")


def _identifier(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_]", "_", name)
    # ngspice takes gnd for the node 0 wherever it stands.
    return plain if plain[:1].isalpha() and plain.lower() != "gnd" else f"model_{plain}"


def _comment(text: str) -> list[str]:
    """ngspice runs a line that starts `*#`, and joins the next to one that ends in backslashes."""
    plain = "".join(c if c.isprintable() else " " for c in text).replace("\\", "/")
    starts = range(0, len(plain), _COMMENT_WIDTH)
    return [f"* | {plain[start : start + _COMMENT_WIDTH]}".rstrip() for start in starts]
