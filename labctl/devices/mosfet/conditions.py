"""What the analysis may be told besides elements: layout, bias, and noise-model parameters."""

from collections.abc import Mapping
from math import inf, isnan, nan
from types import MappingProxyType

from labctl.errors import InputError

CONDITIONS: Mapping[str, str] = MappingProxyType(
    {"length": "m", "finger_width": "m", "fingers": "1", "gate_contacts": "1", "rsh": "ohm"}
    | {"id": "A", "vgs": "V", "vds": "V", "vbs": "V", "vth": "V", "gd0": "S", "gmbs": "S"}
    | dict.fromkeys(("esat", "ntnoi", "rnoia", "rnoib", "tnoia", "tnoib", "gmb_over_gm"), "1")
)

_DEFAULTS = dict.fromkeys(CONDITIONS, nan) | {
    "gate_contacts": 1.0,
    "gmbs": 0.0,  # S-parameters with the body grounded do not show it
    "esat": 4e6,  # V/m: electrons at 1e5 m/s with a mobility of 0.025 m²/Vs
    "ntnoi": 1.0,
    "rnoia": 0.577,
    "rnoib": 0.37,
    "tnoia": 1.5,
    "tnoib": 3.5,
}


def completed(conditions: Mapping[str, float]) -> dict[str, float]:
    """Every condition: as given, or its default, or NaN. Other names are ignored."""
    given = {name: float(conditions[name]) for name in CONDITIONS if name in conditions}
    return _DEFAULTS | {name: value for name, value in given.items() if not isnan(value)}


def given_elements(conditions: Mapping[str, float]) -> dict[str, float]:
    """`rg` from the layout (Chen 20), if `rsh` and the geometry are given.

    A finger is an RC line, which shows a third of its resistance, or a twelfth from both ends.
    """
    c = completed(conditions)
    needed = ("rsh", "length", "finger_width", "fingers")
    if any(isnan(c[name]) for name in needed):
        return {}
    for name in needed:
        if not 0 < c[name] < inf:
            raise InputError(f"must be above zero, not {c[name]:g}", key=name)
    ends = c["gate_contacts"]
    if ends not in (1, 2):
        raise InputError(f"a finger is contacted at 1 end or 2, not {ends:g}", key="gate_contacts")
    return {"rg": c["rsh"] * c["finger_width"] / (3 * ends**2 * c["fingers"] * c["length"])}
