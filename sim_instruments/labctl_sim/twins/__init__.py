"""One twin for each instrument: its command set, acting on the shared station."""

from labctl_sim.station import Station
from labctl_sim.twins.base import Twin, Wiring
from labctl_sim.twins.focus_ituner import FocusITuner
from labctl_sim.twins.keithley_2400 import Keithley2400
from labctl_sim.twins.keithley_2600 import Keithley2600
from labctl_sim.twins.keysight_11713 import Keysight11713
from labctl_sim.twins.keysight_n8975a import KeysightN8975A
from labctl_sim.twins.keysight_pna import KeysightPna

TWINS: dict[str, type[Twin]] = {
    "keysight_pna": KeysightPna,
    "keithley_2400": Keithley2400,
    "keithley_2600": Keithley2600,
    "keysight_n8975a": KeysightN8975A,
    "focus_ituner": FocusITuner,
    "keysight_11713": Keysight11713,
}
MODELS = tuple(TWINS)


def make_twin(station: Station, wiring: Wiring) -> Twin:
    """The instrument at one address, given the roles that it fills."""
    first = next(iter(wiring.values()))
    if first.model not in TWINS:
        raise ValueError(f"no simulated {first.model!r}; the models are {', '.join(MODELS)}")
    twin = TWINS[first.model]
    if len(wiring) > twin.channels or any(spec.model != first.model for spec in wiring.values()):
        raise ValueError(f"{' and '.join(wiring)} cannot share the address {first.address}")
    for role in wiring:
        if role not in twin.roles:
            raise ValueError(f"a {first.model} cannot be the {role}")
    return twin(station, wiring)
