"""The bias, from the comments and the name of a file."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping

from labctl import units
from labctl.formats.history import NAMES
from labctl.formats.imported import Lines, SourceFile
from labctl.formats.numbers import VALUE, as_written, scaled, to_float
from labctl.formats.temperature import read_temperature

# Prefixes are matched in either case, since no transistor takes megavolts.
PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_NAME = r"[vi]_?(?:[gds]{1,2}|[bce]{1,2}|bs|sb|sub|in|out)"
_UNIT = r"[muµμnp]?[va]"
_PER = r"(?: ?/ ?| per )(?![a-z_]+ ?[=:(\[])[a-zµμ]+(?:\^?2|²)?"
_IN_BRACKETS = rf"[(\[]({_UNIT}(?:{_PER})?)[)\]]"

_EXACT = re.compile(r"(?:bias|variable): (.+) = (\S+)(?: [va])?")
_STATED = re.compile(
    rf"(?<!\w)({_NAME}) ?(?:{_IN_BRACKETS} ?)?[=:] ?({VALUE})"
    rf"(?: ?({_UNIT})(?:olts?|mps?)?(?!\w)({_PER})?|(?=$|[,;] | \w+ ?[=:(\[]))"
    r"(?! ?(?:to |\.\.|- ?\d))"
)
# Where an equals sign is missing: "Vds (V)  1.0" and "Vds 1.0 V".
_UNSIGNED = re.compile(
    rf"(?<!\w)({_NAME} ?{_IN_BRACKETS})[ ,;] ?(?={VALUE})"
    rf"|(?<!\w)(?!is )({_NAME}) (?={VALUE} ?{_UNIT}\b)"
)
# A rating, a sweep's setting or a label, where a bias might be read.
_NO_BIAS = (
    r"max|maximum|min|minimum|rated|ratings?|limits?|compliance|breakdown|threshold|pinch-?off"
    r"|step|start|stop|delta|stress"
)
_RATED = re.compile(
    rf"\b(?:{_NO_BIAS}) ?: ?{_NAME}\b.*|\b(?:{_NO_BIAS})\.? {_NAME}\b"
    rf"|\b{_NAME} ?[=:]? ?{VALUE} ?{_UNIT} \(?(?:{_NO_BIAS})\b(?!\.? ?[=:]| {_NAME}\b)"
    r"|\b(?:die|lot|wafer|device|dut|sample|chip|part|run|job|user) id\b"
)
_INVERSE = re.compile(r"(?<=a)(?:[ ·*]([muµμ]m)\^?[-−⁻](?:1|¹|(2|²))| \(per ([muµμ]m)\))")
_TITLE = re.compile(r"[^\s,;(\[]+(?: ?[(\[][^)\]]*[)\]])?")
_IN_NAME = re.compile(
    rf"(?<![a-z])({_NAME})([ _=]{{0,3}})([-+mn]?)(\d+(?:[.,p]\d+)?) ?({_UNIT})?"
    rf"(?=$|[^a-z0-9]|{_NAME})"
)
_NAME_PART = re.compile(rf"(.*?)(?:{_IN_NAME.pattern}|(\d+(?:[.p]\d+)?)|\Z)", re.DOTALL)
_PER_IN_NAME = re.compile(r"[_ -]?(?:per[_ -]?)?[muµ]m2?(?![a-z])")
_MOST_VOLTS = 60  # a larger whole number in a name is as likely in mV
_OTHER_NAMES = {"ids": "id", "igs": "ig", "ice": "ic", "ibe": "ib"}
_DENSITIES = {"id": "A/m", "ic": "A/m2"}
# Maury's ATS writes these two in mA and does not say so.
_MILLIAMPERES = ("i_in", "i_out")


def is_bias_name(name: str) -> bool:
    return re.fullmatch(_NAME, name) is not None


def is_electrical(name: str) -> bool:
    """A bias, its set point, or a voltage or current with a number for a name."""
    return re.fullmatch(rf"(?:{_NAME}|[vi]\d)(?:_set|_target)?", name) is not None


def has_current(names: Iterable[str]) -> bool:
    """Voltages alone, as against a capacitance, are no DC measurement."""
    return any(name[0] == "i" for name in names if is_electrical(name))


def with_terminal_voltages(bias: Mapping[str, float]) -> dict[str, float]:
    """Adds vgs and vds, or vbe and vce, where they follow. An unnamed common terminal is at 0 V."""
    result = dict(bias)
    result |= {
        own: bias[name] for name, own in _OTHER_NAMES.items() if name in bias and own not in bias
    }
    # A FET's vb is its bulk, and an HBT's vs is its substrate.
    fet = any(name in bias for name in ("vg", "vd", "vgs", "vds"))
    control, output, common = "gds" if fet else "bce"
    first, second = f"v{control}{common}", f"v{output}{common}"

    def follows(name: str, value: float) -> None:
        result.setdefault(name, round(value, 12))  # or 1.1 − 0.2 would not group with 0.9

    for name in (first, second):
        if name[:2] in bias:
            follows(name, bias[name[:2]] - bias.get(f"v{common}", 0.0))
    if fet and "vb" in bias:
        follows("vbs", bias["vb"] - bias.get("vs", 0.0))
    if fet and "vsb" in bias:
        follows("vbs", 0.0 - bias["vsb"])
    for across, sign in ((f"v{output}{control}", 1), (f"v{control}{output}", -1)):
        if across in bias and first in result:
            follows(second, result[first] + sign * bias[across])
        elif across in bias and second in result:
            follows(first, result[second] - sign * bias[across])
    return result


def as_comments(bias: Mapping[str, float], temperature: float | None) -> list[str]:
    """Comments that `read_conditions` gets back exactly, whatever the names."""
    comments = []
    for name, value in bias.items():
        unit = {"v": " V", "i": " A"}[name[0]] if is_bias_name(name) else ""
        comments.append(f"{'bias' if unit else 'variable'}: {name} = {float(value)!r}{unit}")
    if temperature is not None:
        comments.append(f"chuck: temperature = {float(temperature)!r} K")
    return comments


def read_conditions(
    comments: Iterable[tuple[int, str]], source: SourceFile
) -> tuple[dict[str, float], float | None]:
    """Bias and temperature. Comments hold what was measured, so they outrank the file's name."""
    plain = [(line, NAMES.sub("", " ".join(text.lower().split()))) for line, text in comments]
    stem = source.path.stem.lower()
    exact = {
        match[1]: value
        for _, text in plain
        if (match := _EXACT.fullmatch(text)) and (value := to_float(match[2])) is not None
    }
    bias = with_terminal_voltages(exact or _stated_bias(plain, source))
    if not exact:
        for name, value in _bias_in_name(stem, bias, source).items():
            bias.setdefault(name, value)
    return with_terminal_voltages(bias), read_temperature(plain, stem, source)


def as_density(name: str, value: float, unit: str) -> dict[str, float]:
    """A drain current per width or a collector current per area, under its own name; or nothing."""
    name = _OTHER_NAMES.get(name, name)
    with contextlib.suppress(KeyError, ValueError):
        written = re.sub(r" ?/ ?| per ", "/", unit.lower()).replace("a/", "A/")
        return {f"{name}_density": units.parse(f"{value!r} {written}", _DENSITIES[name])}
    return {}


def _in_si(name: str, value: float, unit: str) -> float | None:
    fits = unit[-1] == ("v" if name[0] == "v" else "a") and math.isfinite(value)
    return scaled(value, PREFIXES[unit[:-1]]) if fits else None


def _assignments(comments: Lines) -> Iterator[tuple[int, str]]:
    """Each comment with its values after equals signs, also where they stand below their titles."""
    for (line, text), (_, below) in zip(comments, [*comments[1:], (0, "")], strict=False):
        titles, values = _TITLE.findall(text), re.split(r"[,;]? |;", below)
        if len(titles) == len(values) and all(re.fullmatch(VALUE, value) for value in values):
            text = "; ".join(f"{title} = {x}" for title, x in zip(titles, values, strict=True))
        text = _INVERSE.sub(lambda m: f"/{m[1] or m[3]}{'2' * bool(m[2])}", text)
        yield line, _UNSIGNED.sub(lambda m: f"{m[1] or m[3]} = ", _RATED.sub("rating", text))


def _stated_bias(comments: Lines, source: SourceFile) -> dict[str, float]:
    bias: dict[str, float] = {}
    disputed = set()
    for line, text in _assignments(comments):
        for name, unit_before, number, unit_after, per in _STATED.findall(text):
            unit = unit_after + per or unit_before or ("v" if name[0] == "v" else "")
            if not unit and name in _MILLIAMPERES:
                unit = "ma"
                source.warn("I_in and I_out have no unit and are taken as mA, as in Maury's files")
            name = name if name.endswith(("in", "out")) else name.replace("_", "")
            found = as_density(name, as_written(number), unit)
            if (
                re.fullmatch(_UNIT, unit)
                and (si := _in_si(name, as_written(number), unit)) is not None
            ):
                found = {name: si}
            if not found:
                source.warn(f"{name} = {number} is left out: its unit is missing or wrong", line)
            for key, value in found.items():
                if bias.setdefault(key, value) != value:
                    disputed.add(key)
                    source.warn(f"{key} is left out: the comments give it different values", line)
    return {name: value for name, value in bias.items() if name not in disputed}


def _bias_in_name(stem: str, stated: Mapping[str, float], source: SourceFile) -> dict[str, float]:
    bias = {}
    for match in _IN_NAME.finditer(stem):
        name, gap, sign, number, unit = match.groups("")
        name = name if name.endswith(("in", "out")) else name.replace("_", "")
        value = as_written(number) * (1 if sign in ("", "+") else -1)
        if name in stated:
            continue
        # Without a unit or a decimal mark, vcb025 could be 25 V, 0.25 V or 25 mV.
        is_volts = not number.isdigit() or number == "0"
        is_volts |= "=" in gap and number[0] != "0" and abs(value) <= _MOST_VOLTS
        if not unit and (name[0] == "i" or not is_volts):
            source.warn(f"{match[0]} in the file name is left out: it has no unit")
        elif name[0] == "i" and _PER_IN_NAME.match(stem, match.end()):
            source.warn(f"{match[0]} in the file name is left out: it seems to be a density")
        elif sign == "-" and not gap:
            source.warn(
                f"{name} is left out: the '-' in the file name may be a sign or a separator; "
                f"write {name}_-{number}{unit} or {name}_{number}{unit}"
            )
        elif (si := _in_si(name, value, unit or "v")) is not None:
            bias[name] = si
    return bias


def split_name(stem: str) -> list[tuple[str, float]]:
    """A file name as pairs of text and the number after it, with biases signed and in SI."""
    parts = []
    for match in _NAME_PART.finditer(stem.lower()):
        before, name, gap, sign, number, unit, plain = match.groups("")
        value = as_written(number or plain or "0") * PREFIXES[unit[:-1]]
        negative = sign in ("m", "n") or (sign == "-" and gap)
        parts.append((before + name, -value if negative else value))
    return parts
