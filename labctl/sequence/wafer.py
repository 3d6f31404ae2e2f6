"""The keys that repeat a sequence's steps: over a wafer's devices, and over temperature."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from labctl.sequence import fields as f
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import Section

Subsite = Annotated[int, Field(ge=0)]


class Geometry(Section):
    """A device's dimensions."""

    length: f.Length | None = None
    finger_width: f.Length | None = None
    fingers: int | None = Field(None, ge=1)

    def dimensions(self) -> dict[str, float]:
        return self.model_dump(include=set(Geometry.model_fields), exclude_none=True)


class WaferDevice(Geometry):
    """A device on each die, with its sub-site and those of its dummies."""

    subsite: Subsite
    dummies: dict[Annotated[str, f.one_of(*f.DUMMIES)], Subsite] = Field(default_factory=dict)


class _Grid(Section):
    """A rectangle of dies."""

    columns: int = Field(ge=1, le=1000)
    rows: int = Field(ge=1, le=1000)


def _dies(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    f.check_keys(data, list(_Grid.model_fields))
    try:
        grid = _Grid.model_validate(data)
    except ValueError:
        raise ValueError("expected 'columns' and 'rows', each from 1 to 1000") from None
    # Back and forth, so that the chuck never crosses the wafer between two dies.
    return [(c, r) for r in range(grid.rows) for c in range(grid.columns)[:: -1 if r % 2 else 1]]


class Wafer(Section):
    """The dies to visit, and the structures on each."""

    dies: Annotated[list[tuple[int, int]], BeforeValidator(_dies), Field(min_length=1)]
    devices: dict[str, WaferDevice] = Field(min_length=1)
    thru: Subsite | None = None
    attenuator: Subsite | None = None
    mismatch: Subsite | None = None

    def structures(self) -> dict[int, tuple[str, WaferDevice | None]]:
        """What lies at each sub-site."""
        found: dict[int, tuple[str, WaferDevice | None]] = {}

        def add(subsite: int | None, name: str, device: WaferDevice | None, *key: str) -> None:
            if subsite in found and (name == "device" or found[subsite][0] != name):
                raise InvalidKey(f"sub-site {subsite} already holds a {found[subsite][0]}", *key)
            if subsite is not None:
                found[subsite] = name, device

        for name in ("thru", "attenuator", "mismatch"):
            add(getattr(self, name), name, None, name)
        for label, device in self.devices.items():
            add(device.subsite, "device", device, "devices", label, "subsite")
            for name, subsite in device.dummies.items():
                add(subsite, name, None, "devices", label, "dummies", name)
        return found

    @model_validator(mode="after")
    def _consistent(self) -> "Wafer":
        self.structures()
        if len(set(self.dies)) < len(self.dies):
            raise InvalidKey("a die is listed twice", "dies")
        return self


class Chuck(Section):
    """The temperatures to measure at, and how long the chuck takes to settle."""

    temperatures: Annotated[
        tuple[float, ...], PlainValidator(lambda data: f.series(data, ("K",)).values)
    ]
    soak: f.Duration = 300.0
    tolerance: Annotated[float, PlainValidator(f.temperature_difference)] = 0.5
    timeout: f.Duration = 7200.0
