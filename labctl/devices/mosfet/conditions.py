"""What the analysis may be told besides elements: layout, bias, and noise-model parameters."""

from collections.abc import Mapping
from math import inf, isnan, nan
from types import MappingProxyType

from labctl.errors import InputError

CONDITIONS: Mapping[str, str] = MappingProxyType(
    {"length": "m", "finger_width": "m", "fingers": "1", "gate_contacts": "1", "rsh": "ohm"}
    | {"gate_extension": "m", "rvia": "ohm", "vias": "1", "rho_contact": "ohm*m^2"}
    | {"id": "A", "vgs": "V", "vds": "V", "vbs": "V", "vth": "V", "gd0": "S", "gmbs": "S"}
    | dict.fromkeys(("esat", "ntnoi", "rnoia", "rnoib", "tnoia", "tnoib", "gmb_over_gm"), "1")
)

_DEFAULTS = dict.fromkeys(CONDITIONS, nan) | {
    "gate_contacts": 1.0,
    "vias": 1.0,
    **dict.fromkeys(("gate_extension", "rvia", "rho_contact"), 0.0),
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
    """`rg` from the layout (Chen 20, Cui 1.105), if `rsh` and the geometry are given.

    A finger is an RC line, which shows a third of its resistance, or a twelfth from both ends.
    Each contacted end adds its extension and its vias, and the silicide adds its contact.
    """
    c = completed(conditions)
    needed = ("rsh", "length", "finger_width", "fingers")
    if any(isnan(c[name]) for name in needed):
        return {}
    for name in (*needed, "vias"):
        if not 0 < c[name] < inf:
            raise InputError(f"must be above zero, not {c[name]:g}", key=name)
    ends = c["gate_contacts"]
    if ends not in (1, 2):
        raise InputError(f"a finger is contacted at 1 end or 2, not {ends:g}", key="gate_contacts")
    width, length = c["finger_width"], c["length"]
    end = c["rsh"] * c["gate_extension"] / length + c["rvia"] / c["vias"]
    finger = c["rsh"] * width / (3 * ends**2 * length) + end / ends
    return {"rg": (finger + c["rho_contact"] / (width * length)) / c["fingers"]}
