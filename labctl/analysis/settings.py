"""The options of an extraction, wherever they are given. They are stored with the results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from labctl import deembed, units
from labctl.bench_uncertainty import BenchUncertainty
from labctl.deembed.methods import FITTED
from labctl.devices import DeviceKind, kinds
from labctl.devices.registry import every_kind
from labctl.devices.two_port import TWO_PORT
from labctl.errors import InputError, suggest
from labctl.plausible import unusual

DEFAULT_TEMPERATURE = 300.0
SERIES = ("fit", "cold")
CIRCUITS = ("auto", "basic", "full")
NOISE_FITS = ("spot", "band")
MAX_DRAWS = 100_000


@dataclass(frozen=True)
class Settings:
    """The choices that results depend on.

    A field is also a key under `extract` in a sequence, unless its metadata says otherwise.
    """

    # None stops after de-embedding, fT and fmax.
    device: str | None = field(default=None, metadata={"key": None})
    method: str = field(default="none", metadata={"key": "deembed", "choices": deembed.METHODS})
    known: Mapping[str, float] = field(default_factory=dict)
    spot_frequency: float | None = field(default=None, metadata={"unit": "Hz"})
    # Overrides the one recorded with each point.
    temperature: float | None = field(default=None, metadata={"key": None})
    include: Sequence[str] = ()  # optional elements to fit
    # Where the series resistances come from.
    series: str = field(default="fit", metadata={"choices": SERIES})
    # The papers' circuit, a real transistor's, or whichever the data asks for.
    circuit: str = field(default="auto", metadata={"choices": CIRCUITS})
    compare: bool = False  # whether to try every other de-embedding method too
    tune_pads: bool = False  # whether a fitted fixture's substrate is tuned to each device
    # Whether each frequency's noise stands alone, or one model is fitted over the band.
    noise_fit: str = field(default="spot", metadata={"key": None})
    # The fields of `BenchUncertainty`, and those of them that the bench file left out.
    uncertainty: Mapping[str, float] = field(default_factory=dict, metadata={"key": None})
    typical: Sequence[str] = field(default=(), metadata={"key": None})
    monte_carlo: int = 0  # draws to take in place of linear propagation

    @property
    def kind(self) -> DeviceKind | None:
        """None where there is no circuit to fit."""
        return kinds().get(_chosen("device", self.device, every_kind())) if self.device else None

    @property
    def is_transistor(self) -> bool:
        """Whether fT and fmax mean anything."""
        return self.device != TWO_PORT.name

    @property
    def bench(self) -> BenchUncertainty:
        return BenchUncertainty(**self.uncertainty, typical=frozenset(self.typical))

    @property
    def of_full_circuit(self) -> list[str]:
        """The known elements that the basic circuit lacks."""
        own = self.kind.units.keys() - self.kind.netlist.units if self.kind else ()
        return [name for name in self.known if name in own]

    def doubts(self) -> list[str]:
        """A sentence for each known value that is more likely a slip."""
        of = knowable(self.kind)
        found = (unusual(name, value, of.get(name, "1")) for name, value in self.known.items())
        return [f"the known {doubt}" for doubt in found if doubt]

    def changed(self, options: Mapping[str, Any], bare: bool = True) -> "Settings":
        """With the options that are given, by field. Raises InputError with the one at fault.

        `known` values add to those held, and may be text. A `bare` number in that is SI.
        """
        given = {name: value for name, value in options.items() if _is_given(value)}
        found = replace(self, typical=()) if "uncertainty" in given else self
        if given.get("device", self.device) != self.device:  # these were of the other kind
            found = replace(found, known={}, include=(), series="fit", circuit="auto")
        found = replace(found, **{name: x for name, x in given.items() if name != "known"})
        known = {n: _known(found.kind, n, str(x), bare) for n, x in given.get("known", {}).items()}
        found = replace(found, known={**found.known, **known})
        found._check()
        return found

    def _check(self) -> None:
        kind = self.kind
        _chosen("method", self.method, deembed.METHODS)
        _chosen("series", self.series, SERIES)
        _chosen("circuit", self.circuit, CIRCUITS)
        _chosen("noise_fit", self.noise_fit, NOISE_FITS)
        if self.noise_fit == "band" and not kind:
            raise InputError("a fit over the band needs a kind of transistor", key="noise_fit")
        if self.tune_pads and not (kind and self.method in FITTED):
            cause = f"this needs a kind of transistor, and the method {' or '.join(FITTED)}"
            raise InputError(cause, key="tune_pads")
        if self.circuit == "full" and not (kind and kind.full):
            able = " or ".join(name for name, own in kinds().items() if own.full)
            raise InputError(f"a full circuit needs a device of kind {able}", key="circuit")
        if self.circuit == "basic" and (names := self.of_full_circuit):
            cause = f"'{names[0]}' is an element of the full circuit alone"
            raise InputError(cause, key=f"known {names[0]}")
        for key in ("temperature", "spot_frequency"):
            if (value := getattr(self, key)) is not None and not 0 < value < inf:
                raise InputError("must be above zero", key=key)
        if self.monte_carlo != 0 and not 2 <= self.monte_carlo <= MAX_DRAWS:
            cause = f"Monte Carlo needs 2 draws or more, up to {MAX_DRAWS:,}; 0 turns it off"
            raise InputError(cause, key="monte_carlo")
        optional = kind.netlist.optional if kind else []
        for name in (name for name in self.include if name not in optional):
            hint = suggest(name, optional) if optional else "name the kind of device"
            raise InputError(f"'{name}' is not an optional element; {hint}", key="include")
        if self.series == "cold" and not (kind and kind.cold_conditions):
            able = " or ".join(name for name, own in kinds().items() if own.cold_conditions)
            cause = f"series resistances from cold points need a device of kind {able}"
            raise InputError(cause, key="series")


def _is_given(value: Any) -> bool:
    """A flag that is off, or an empty list, leaves a stored run's own choice as it is."""
    return not (value is None or value is False or (isinstance(value, list | tuple) and not value))


def _chosen(key: str, word: str, choices: Iterable[str]) -> str:
    if word not in choices:
        raise InputError(f"'{word}' is not known; {suggest(word, choices)}", key=key)
    return word


def knowable(kind: DeviceKind | None) -> dict[str, str]:
    """What `known` may give, with the unit of each."""
    own = {**kind.units, **kind.conditions} if kind else {}
    return {**own, **deembed.FIXTURE_ELEMENTS}


def _known(kind: DeviceKind | None, name: str, text: str, bare: bool) -> float:
    choices, key = knowable(kind), f"known {name}"
    if name not in choices:
        if owners := [own.name for own in kinds().values() if name in knowable(own)]:
            raise InputError(f"'{name}' needs a device of kind {' or '.join(owners)}", key=key)
        raise InputError(f"'{name}' is not an element; {suggest(name, choices)}", key=key)
    unit = choices[name]
    try:
        value = units.parse(text, unit, bare) if units.is_known(unit) else units.parse_plain(text)
    except ValueError as error:
        raise InputError(str(error), key=key) from None
    # A fit may find a negative gm or gbe, but a user who types one has made a slip.
    signed = kind and name not in kind.netlist.units and kind.netlist_of([name]).is_signed(name)
    if value < 0 and unit not in ("V", "A") and not signed:
        raise InputError(f"'{text}' is negative", key=key)
    return value
