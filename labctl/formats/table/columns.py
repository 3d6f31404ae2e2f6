"""What the titles of a source-pull table mean."""

import re
from typing import NamedTuple

from labctl.formats.bias import is_bias_name
from labctl.formats.numbers import HERTZ

_SYMBOLS = {"γ": " gamma ", "|": " mag ", "∠": " angle ", "°": " deg ", "º": " deg ", "ω": " ohm "}
_SOURCE = {"gamma", "gammas", "gs", "g", "s", "source", "src", "reflection", "coefficient", "of"}
_ANGLES = {"deg": "deg", "degree": "deg", "degrees": "deg", "rad": "rad", "radians": "rad"}
_RATIOS = {"lin": "linear", "linear": "linear", "ratio": "linear"}
_OHMS = {"ohm": "ohm", "ohms": "ohm"}
_SIEMENS = {"ms": "ms", "siemens": "s"}
_OF_SOURCE = {"s", "source", "src"}
# Columns that tell one measurement from another, and are no voltage or current.
PLACES = (
    "bias",
    "device",
    "dut",
    "sample",
    "wafer",
    "die",
    "die_column",
    "die_row",
    "subsite",
    "temperature",
)


class _Role(NamedTuple):
    """The words by which a column's title shows what it holds."""

    marks: set[str]  # a title has one of these words,
    fillers: set[str]  # and no others but these and a unit
    units: dict[str, str]


# Unknown words disqualify a title, so that nf_min, gamma_load_mag or nf_sigma is never taken.
_ROLES = {
    "frequency": _Role({"frequency", "freq", *HERTZ}, {"f"}, {unit: unit for unit in HERTZ}),
    "magnitude": _Role({"mag", "magnitude", "abs", "rho"}, _SOURCE, _RATIOS),
    "angle": _Role({"angle", "ang", "phase", "arg", "phi", *_ANGLES}, _SOURCE, _ANGLES),
    "real": _Role({"re", "real"}, _SOURCE | {"part"}, _RATIOS),
    "imaginary": _Role({"im", "imag", "imaginary"}, _SOURCE | {"part"}, _RATIOS),
    "figure": _Role({"nf", "figure"}, {"noise", "measured", "meas"}, {"db": "db", **_RATIOS}),
    "factor": _Role({"factor"}, {"noise", "measured", "meas", "f"}, {"db": "db", **_RATIOS}),
    "temperature": _Role({"te", "tn", "teff", "tnoise"}, {"noise", "measured", "meas"}, {"k": "k"}),
    "resistance": _Role({"rs", "r", "resistance"}, _OF_SOURCE, _OHMS),
    "reactance": _Role({"xs", "x", "reactance"}, _OF_SOURCE, _OHMS),
    "conductance": _Role({"gs", "conductance"}, _OF_SOURCE, _SIEMENS),
    "susceptance": _Role({"bs", "susceptance"}, _OF_SOURCE, _SIEMENS),
}
# Phrases that stand for one of those words.
_PHRASES = {
    r"noise temp(erature)?|t (e|n|eff|noise)": "te",
    r"(re|real) (zs?|impedance)|(zs?|impedance)( s| source)? (re|real)": "rs",
    r"(im|imag) (zs?|impedance)|(zs?|impedance)( s| source)? (im|imag)": "xs",
    r"(re|real) ys?|ys? (re|real)": "gs",
    r"(im|imag) ys?|ys? (im|imag)": "bs",
}


class TitleMeaning(NamedTuple):
    """What a column's title says that it holds, and in which unit."""

    role: str
    unit: str | None


def identify(title: str) -> TitleMeaning | None:
    """The meaning of a title such as `Freq (GHz)`, `gamma_mag` or `NF/dB`, if it has one."""
    # Units are taken out first, since their capitals do not begin words as in GammaMag.
    title = (
        re.sub(r"[(\[/_ ]S[)\]]?$", " siemens", title)
        if re.match(r"(?i)[gb]s\b|[gb]s_|.*ys", title)
        else title
    )
    title = re.sub(r"[kMGT]?Hz|dB|(?<![a-z])mS", lambda unit: f" {unit[0].lower()} ", title)
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    for symbol, word in _SYMBOLS.items():
        title = title.replace(symbol, word)
    title = " ".join(re.findall(r"[^\W_]+|%", title))
    for phrase, word in _PHRASES.items():
        title = re.sub(rf"\b(?:{phrase})\b", word, title)
    words = set(title.split()) - {"in"}
    for name, role in _ROLES.items():
        units = {role.units[word] for word in words if word in role.units}
        if words & role.marks and words <= {*role.marks, *role.fillers, *role.units}:
            return TitleMeaning(name, next(iter(units), None)) if len(units) < 2 else None
    return None


def condition(title: str) -> tuple[str, str | None] | None:
    """The lower-case name and unit of a bias such as `Id (mA)`, or of one of the `PLACES`."""
    words = re.findall(r"[^\W_]+", title.lower())
    if (whole := "_".join(words)) in PLACES or words[:1] in (["temp"], ["temperature"]):
        scale = {"c": "c", "degc": "c", "k": "k"}.get(words[-1])
        return whole if whole in PLACES else "temperature", scale
    unit = words.pop() if len(words) > 1 and re.fullmatch(r"[muµμnp]?[va]", words[-1]) else None
    name = ("_" if words[-1:] in (["in"], ["out"]) else "").join(words)
    return (name, unit) if is_bias_name(name) else None


def is_unit(cell: str) -> bool:
    """Whether a cell fits in a row of units below the titles."""
    word = cell.strip("()[] ").lower()
    return word in (
        "",
        "-",
        "°",
        "db",
        "k",
        "v",
        "mv",
        "a",
        "ma",
        "ms",
        "ω",
        *_OHMS,
        *HERTZ,
        *_ANGLES,
        *_RATIOS,
    )
