"""One bias point's model as an ngspice subcircuit. See docs/methods/spice.md."""

import math
import re
from collections.abc import Mapping, Sequence

from labctl.errors import AnalysisError, InputError, suggest
from labctl.formats.spice.devices import DEVICES, Device
from labctl.formats.spice.netlist import Netlist

__all__ = ["subcircuit"]

_SIGNED = ("gm", "c_imag", "tau_n")
_COMMENT_WIDTH = 200


def subcircuit(name: str, kind: str, values: Mapping[str, float], comments: Sequence[str]) -> str:
    """`values` is a row of points.csv; `kind` is "mosfet" or "hbt".

    Raises AnalysisError if no circuit can have these elements or this noise.
    """
    if kind not in DEVICES:
        raise InputError(f"no subcircuit for a '{kind}'; {suggest(kind, DEVICES)}")
    device, name = DEVICES[kind], _identifier(name)
    temperature = float(values.get("temperature", math.nan))
    if not 0 <= temperature < math.inf:
        raise AnalysisError(f"thermal noise needs a temperature in kelvin, not {temperature:g}")
    net = Netlist(temperature)
    device.circuit(net, _elements(device, values))
    notes = [f"Small-signal model at one bias, with its noise at {temperature:g} K."]
    sources = {key: float(values.get(key, math.nan)) for key in device.sources}
    if missing := [key for key, value in sources.items() if math.isnan(value)]:
        notes.append(f"Thermal noise of the resistances only: no value for {', '.join(missing)}.")
    else:
        _check(sources)
        device.noise(net, sources)
    lines = [
        *(line for text in (*notes, *comments) for line in _comment(text)),
        f".subckt {name} {' '.join(device.pins)}",
        *net.cards(),
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"


def _elements(device: Device, values: Mapping[str, float]) -> dict[str, float]:
    if "gm" not in values:
        raise AnalysisError("there is no fitted circuit")
    elements = {}
    for key in (*device.elements, *device.optional):
        absent = math.inf if key == "rds" else 0.0
        value = float(values.get(key, absent))
        # A table has NaN where only its other rows have the optional element.
        elements[key] = absent if key in device.optional and math.isnan(value) else value
    _check({key: x for key, x in elements.items() if (key, x) != ("rds", math.inf)})
    return elements


def _check(values: Mapping[str, float]) -> None:
    for key, value in values.items():
        if not math.isfinite(value):
            raise AnalysisError(f"{key} has no finite value")
        if value < 0 and key not in _SIGNED:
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
