"""The kinds of device by name: labctl's own, and those of other packages."""

import warnings
from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import entry_points

from labctl.columns import NOISE, declare, plain
from labctl.devices import two_port
from labctl.devices.band import PARAMETERS
from labctl.devices.columns import bias
from labctl.devices.hbt import Hbt
from labctl.devices.hemt import Hemt
from labctl.devices.kind import DeviceKind
from labctl.devices.mosfet import Mosfet
from labctl.devices.terminals import Kind

ENTRY_POINTS = "labctl.devices"

_kinds: dict[str, DeviceKind] = {}


def register(kind: DeviceKind) -> None:
    """Make a kind of device known to every command, with its columns."""
    required = (
        n for n in Kind.__annotations__ | DeviceKind.__annotations__ if not hasattr(kind, n)
    )
    if missing := ", ".join(required):
        raise TypeError(f"{type(kind).__name__} does not give {missing}")
    declare([*bias(kind), *kind.columns])
    for model in kind.models:
        declare(plain("dB", f"error_{model}"))
        declare(c for n, unit in PARAMETERS.items() for c in plain(unit, f"{n}_{model}", NOISE))
    for name, unit in (*kind.units.items(), *kind.conditions.items()):
        declare(plain(unit, name))
    _kinds[kind.name] = kind


@cache
def _with_plugins() -> None:
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            register(entry.load()())
        except Exception as error:  # another package's fault must not stop labctl's own kinds
            warnings.warn(
                f"the kind of device '{entry.name}' cannot be loaded: {error}", stacklevel=1
            )


def kinds() -> Mapping[str, DeviceKind]:
    """Every kind of device that has a circuit, by its name in sequences."""
    _with_plugins()
    return _kinds


def every_kind() -> Mapping[str, Kind]:
    return {**kinds(), two_port.TWO_PORT.name: two_port.TWO_PORT}


def kind_with(names: Collection[str], stated: str | None = None) -> DeviceKind | None:
    """The kind whose bias has some of these names; the `stated` one if that does."""
    for kind in sorted(
        kinds().values() if stated != two_port.TWO_PORT.name else (),
        key=lambda kind: kind.name != stated,
    ):
        control, output = kind.terminals.control, kind.terminals.output
        # A base's current does not count, since a FET's body current is `ib` too.
        if any(name in names for name in (control.voltage, output.voltage, output.current)):
            return kind
    return None


register(Mosfet())
register(Hbt())
register(Hemt())
declare([*bias(two_port.TWO_PORT), *two_port.COLUMNS])
