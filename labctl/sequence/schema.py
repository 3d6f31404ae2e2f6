"""The keys of a sequence file."""

from dataclasses import Field as Option
from dataclasses import fields
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    create_model,
    field_validator,
    model_validator,
)

from labctl.analysis.settings import NOISE_FITS, Settings
from labctl.devices import kinds
from labctl.devices.registry import every_kind
from labctl.errors import suggest
from labctl.sequence import fields as f
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import Section
from labctl.sequence.wafer import Chuck, Geometry, Wafer

# A fit over the band averages the errors of all its frequencies, and so needs less of each.
BAND_STATES, BAND_CALIBRATION_AVERAGES = 6, 4
_BY_SIGN = {
    "pmos": "write 'mosfet', with negative levels and limits",
    "pnp": "write 'hbt', with negative levels and limits",
}


class Device(Geometry):
    """The device under test: its kind, name and geometry."""

    kind: f.Word
    name: str = ""

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in every_kind():
            hint = _BY_SIGN.get(kind) or suggest(kind, every_kind())
            raise ValueError(f"'{kind}' is not known; {hint}")
        return kind


class TerminalLimits(Section):
    """The voltage, current and power that a terminal may never pass."""

    voltage: tuple[f.Voltage, f.Voltage]
    current: f.Current
    power: f.Power | None = None

    @field_validator("voltage", mode="before")
    @classmethod
    def _is_pair(cls, value: Any) -> Any:
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError("expected the lowest and highest voltage, such as [0 V, 2 V]")
        return value

    @field_validator("voltage")
    @classmethod
    def _holds_zero(cls, value: tuple[float, float]) -> tuple[float, float]:
        if not value[0] <= 0 <= value[1]:
            raise ValueError("the range must ascend and include 0 V, where every ramp starts")
        return value


class Limits(Section):
    """The limits that protect the device. Further keys are its terminals."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, TerminalLimits] = Field(init=False)

    vna_power: f.Level = -20.0

    @classmethod
    def further_keys(cls) -> list[str]:
        return list(
            dict.fromkeys(t.name for kind in every_kind().values() for t in kind.every_terminal)
        )

    @property
    def terminals(self) -> dict[str, TerminalLimits]:
        return self.__pydantic_extra__


class Bias(Section):
    """How the bias is ramped and settled, and what compliance does."""

    ramp_step: f.VoltageStep = 0.1
    ramp_delay: f.Duration = 0.01
    settle: f.Duration = 0.1
    steady: f.Percent = 0.2
    steady_timeout: f.Duration = 10.0
    order: list[f.Word] | None = None
    on_compliance: Annotated[str, f.one_of("flag", "skip_sweep", "skip_device", "stop")] = "flag"


class Checks(Section):
    """The checks of contact, drift and compression."""

    contact: Annotated[str, f.one_of("flag", "skip_device", "stop", "off")] = "flag"
    contact_current: f.Current = 1e-6
    reference_every: int = Field(10, ge=0)
    drift: f.Percent = 2.0
    compression: bool = True


class SParameters(Section):
    """The settings of the S-parameter measurement."""

    frequencies: f.Frequencies | None = None
    power: f.Level | None = None
    averages: int = Field(1, ge=1, le=999)
    # Dummies and tuner states enter every result, so their trace noise never averages out.
    calibration_averages: int = Field(16, ge=1, le=999)


class NoiseTarget(Section):
    """The standard uncertainties to average down to, of a point's own random errors.

    Further keys are noise sources.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, f.Percent] = Field(init=False)

    nfmin: Annotated[float, f.quantity("dB", "positive")] | None = None
    at: f.Frequencies | None = None

    @classmethod
    def further_keys(cls) -> list[str]:
        return list(dict.fromkeys(name for kind in kinds().values() for name in kind.sources[::-1]))

    @property
    def levels(self) -> dict[str, float]:
        """In dB for `nfmin`, and as fractions for the rest."""
        given = self.__pydantic_extra__
        sources = {name: given[name] / 100 for name in self.further_keys() if name in given}
        return ({"nfmin": self.nfmin} if self.nfmin else {}) | sources

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if not self.levels:
            raise ValueError("name an uncertainty to reach, such as {nfmin: 0.02 dB}")
        return self


def _is_band(noise: Any) -> bool:
    """Of a section that is not yet checked. A target has its own needs."""
    given = noise if isinstance(noise, dict) else {}
    return str(given.get("fit")).lower() == "band" and "target" not in given


class Noise(Section):
    """The settings of the noise measurement."""

    frequencies: f.Frequencies
    states: int = Field(16, le=200)  # with a target, those of the calibration
    target: NoiseTarget | None = None
    time_limit: Annotated[float, f.quantity("s", "positive")] = 600.0
    bandwidth: f.Frequency = 4e6
    integration: Annotated[float, f.quantity("s", "positive")] = 0.064
    snap: bool = False
    fit: Annotated[str, f.one_of(*NOISE_FITS)] = "spot"
    # Whether a band fit's biases may be swept inside each source state.
    interleave: bool = True

    @model_validator(mode="before")
    @classmethod
    def _few_for_a_band(cls, data: Any) -> Any:
        return {"states": BAND_STATES} | data if _is_band(data) else data

    @field_validator("states")
    @classmethod
    def _enough(cls, states: int) -> int:
        if states < 4:
            raise ValueError(f"{states} source states cannot determine four noise parameters")
        return states


class Follow(NamedTuple):
    """A terminal that follows the other: level = ratio · the leader's level + offset."""

    leader: str
    ratio: float
    offset: float
    unit: str | None


class Target(NamedTuple):
    """Output currents or densities, to be reached by searching the input's level."""

    currents: f.Series
    within: f.Series | None


LevelRule = f.Series | Follow | Target


def _target(data: dict[str, Any]) -> Target:
    f.check_keys(data, ["target", "within"])
    if "target" not in data:
        raise InvalidKey("this key is required", "target")
    parts = {}
    for key, units in (("target", ("A", "A/m", "A/m2")), ("within", ("V", "A"))):
        try:
            parts[key] = f.series(data[key], units) if key in data else None
        except ValueError as error:
            raise InvalidKey(str(error), key, *getattr(error, "path", ())) from None
    if parts["within"] and len(parts["within"].values) != 2:
        raise InvalidKey("expected the two ends of the search, such as [0 V, 1.8 V]", "within")
    assert parts["target"] is not None
    return Target(parts["target"], parts["within"])


def _source(data: Any) -> LevelRule:
    if isinstance(data, dict) and data.keys() & {"target", "within"}:
        return _target(data)
    if not (isinstance(data, dict) and data.keys() & {"follow", "ratio", "offset"}):
        return f.series(data, ("V", "A"))
    f.check_keys(data, ["follow", "ratio", "offset"])
    if "follow" not in data:
        raise InvalidKey("this key is required", "follow")
    try:
        ratio = float(data.get("ratio", 1))
    except (TypeError, ValueError):
        raise InvalidKey("expected a plain number", "ratio") from None
    offset = f.scalar(data["offset"], ("V", "A"), "offset") if "offset" in data else (0.0, None)
    return Follow(str(data["follow"]).lower(), ratio, *offset)


class CalibrateStep(Section):
    """The step that calibrates the noise bench, only the tuner, or the noise source's path."""

    calibrate: Annotated[str, f.one_of("noise", "tuner", "path")]


class VerifyStep(Section):
    """The step that checks the noise calibration on a passive structure."""

    verify: Annotated[str, f.one_of("thru", "attenuator", "mismatch")]


class DummiesStep(Section):
    """The step that measures de-embedding structures."""

    dummies: Annotated[list[Annotated[str, f.one_of(*f.DUMMIES)]], f.as_list, Field(min_length=1)]


class SweepStep(Section):
    """The step that sweeps the bias and measures at each point."""

    sweep: dict[str, Annotated[LevelRule, PlainValidator(_source)]] = Field(default_factory=dict)
    measure: Annotated[
        list[Annotated[str, f.one_of("dc", "s", "noise")]], f.as_list, Field(min_length=1)
    ]
    settle: f.Duration | None = None
    order: Annotated[str, f.one_of("nested", "serpentine")] = "nested"

    @property
    def measured(self) -> frozenset[str]:
        """The limits need DC, and noise needs S."""
        return frozenset({"dc", *self.measure} | ({"s"} if "noise" in self.measure else set()))


_STEPS = ("calibrate", "verify", "dummies", "sweep")


def _step_kind(data: Any) -> str:
    return next((kind for kind in _STEPS if kind in data), "sweep")


Step = Annotated[
    Annotated[CalibrateStep, Tag("<calibrate>")]
    | Annotated[VerifyStep, Tag("<verify>")]
    | Annotated[DummiesStep, Tag("<dummies>")]
    | Annotated[SweepStep, Tag("<sweep>")],
    Discriminator(lambda data: f"<{_step_kind(data)}>"),
]


def _key(option: "Option[Any]") -> tuple[Any, Any]:
    """How an option of the extraction is written. One that is left out is None."""
    about, default = option.metadata, getattr(Settings(), option.name)
    written = _WRITTEN.get(type(default), type(default))
    if "choices" in about:
        written = Annotated[str, f.one_of(*about["choices"])]
    elif "unit" in about:
        written = Annotated[float, f.quantity(about["unit"], "positive")]
    return written | None, Field(None, alias=about.get("key"))


_WRITTEN: dict[type, Any] = {tuple: Annotated[list[f.Word], f.as_list], dict: dict[str, str]}
_KEYS: dict[str, Any] = {o.name: _key(o) for o in fields(Settings) if o.metadata.get("key", True)}
Extract = create_model("Extract", __base__=Section, **_KEYS)


class Sequence(Section):
    """A whole sequence file."""

    device: Device
    limits: Limits = Limits.model_validate({})
    bias: Bias = Bias()
    s: SParameters = SParameters.model_validate({})
    noise: Noise | None = None
    checks: Checks = Checks.model_validate({})
    wafer: Wafer | None = None
    chuck: Chuck | None = None
    steps: list[Step] = Field(default_factory=list)
    extract: Extract = Extract()  # type: ignore[valid-type]

    @property
    def options(self) -> dict[str, Any]:
        """Of the extraction, by the fields of `Settings`."""
        return dict(self.extract) | {"noise_fit": self.noise and self.noise.fit}

    @model_validator(mode="before")
    @classmethod
    def _short_for_a_band(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and _is_band(data.get("noise"))):
            return data
        s, fewer = data.get("s", {}), {"calibration_averages": BAND_CALIBRATION_AVERAGES}
        return data | {"s": fewer | s} if isinstance(s, dict) else data

    @field_validator("steps", mode="before")
    @classmethod
    def _named_steps(cls, steps: Any) -> Any:
        for i, step in enumerate(steps if isinstance(steps, list) else ()):
            if not isinstance(step, dict) or not step:
                raise InvalidKey(f"a step is a mapping that starts with {', '.join(_STEPS)}", i)
            if not step.keys() & set(_STEPS) and step.keys() - SweepStep.model_fields.keys():
                key = next(key for key in step if key not in SweepStep.model_fields)
                raise InvalidKey(f"unknown step; {suggest(key, _STEPS)}", i, key)
        return steps
