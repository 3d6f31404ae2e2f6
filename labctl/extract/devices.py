"""The kinds of device, behind one interface for the pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

from labctl.deembed import FIXTURE_ELEMENTS
from labctl.extract import hbt, mosfet


@dataclass(frozen=True)
class Kind:
    """`model` has fit, shared_elements, noise_sources, noise_parts, figures and model_network."""

    model: ModuleType
    sources: tuple[str, str]  # the columns of the output and input noise currents
    # An element that follows one voltage alone, and so is shared where a sweep holds that still.
    follows: Mapping[str, str]

    @property
    def elements(self) -> dict[str, str]:
        return {**self.model.ELEMENTS, **self.model.OPTIONAL}


KINDS = {
    "mosfet": Kind(mosfet, ("sid", "sig"), {"cdb": "vds"}),
    "hbt": Kind(hbt, ("sic", "sib"), {}),
}


def knowable(device: str | None) -> dict[str, str]:
    """What `--known` may give, with the unit of each."""
    own = {**KINDS[device].elements, **KINDS[device].model.CONDITIONS} if device else {}
    return {**own, **FIXTURE_ELEMENTS}


def all_units() -> dict[str, str]:
    units: dict[str, str] = {}
    for name, kind in KINDS.items():
        units |= knowable(name) | dict(kind.model.UNITS)
    return units
