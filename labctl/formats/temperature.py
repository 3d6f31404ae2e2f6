"""The device's temperature, from the comments and the name of a file, in lower case."""

import re

from labctl.formats.imported import Lines, SourceFile, quote
from labctl.formats.numbers import VALUE, as_written
from labctl.records import SAME_TEMPERATURE
from labctl.units import ZERO_CELSIUS

# In a code page that cannot be told, the degree sign arrives as one or two other characters.
_DEGREES = r"k(?:elvin)?|℃|(?:[^ -~]{1,2}|deg\.?|degrees?)? ?c(?:elsius)?"
_KEY = r"t|ta|t_?amb|t_?chuck|chuck|temp\.?|temperature"
_STATED = re.compile(
    rf"(?:(?<![a-z\d])(?:{_KEY}) ?[=:]|\btemperature|\b(at))"
    rf" ?({VALUE}) ?({_DEGREES})(?!\w| ?(?:to |\.\.|ohm|ω))"
)
_UNIT_FIRST = re.compile(rf"(?<![a-z\d])({_KEY}) ?[(\[]({_DEGREES})[)\]] ?[=: ] ?({VALUE})")
# Whose a temperature is, by the words before it.
_OF_ANOTHER = re.compile(
    r"noise temp|refer|source temp|room temp|\b(?:t0|enr|hot|cold|internal|int|instrument|sensor"
    r"|analy[sz]er|[pv]na|receiver|module|cpu|board|oven|e?cal|calibrat[a-z]*|kit|rat(?:ed|ings?)"
    r"|max|maximum|min|minimum|storage|junction|solder[a-z]*|lab|laboratory)(?![a-z])"
)
_OF_THE_DEVICE = re.compile(
    r"chuck|wafer|dut|device|sample|stage|substrate|ambient|physical|bath|die|case|base ?plate"
    r"|meas[a-z]*|test|sim[a-z]*|data|bias|conditions?|set|actual|var|the|at|and|with|[munp]?[va]"
    r"|taken|held|parameters|transistor|fet|hbt|hemt|mosfet|[kmg]?hz"
)
_TAKEN = re.compile(r"(?:measured|simulated|taken) (?:with|on|in|by) \S+ at ")
_IN_NAME = re.compile(
    r"(?<![a-z0-9.])(t(?:emp)?[_=]?)?((?:(?<![a-z0-9])-|(?<=[tp])-)?\d+(?:[.p]\d+)?)"
    r"(k|degc|°c|(?(1)c|(?!)))(?![a-z0-9])"
)


def kelvin(text: str) -> float | None:
    """A temperature such as "27 C" or "300K". None unless it has its unit."""
    match = re.fullmatch(rf"({VALUE}) ?({_DEGREES})", text.strip().lower())
    return _kelvin(*match.groups()) if match else None


def read_temperature(comments: Lines, stem: str, source: SourceFile) -> float | None:
    """That of the comments, or else that of the name."""
    stated, found = _stated(comments, source), _IN_NAME.findall(stem)
    named = _kelvin(*found[0][1:]) if len(found) == 1 else None
    if len(stated) > 1:
        source.warn("the comments give several temperatures, so none is used", max(stated.values()))
        return None
    for value, line in stated.items():
        if named and abs(named - value) > SAME_TEMPERATURE:
            source.warn(f"the comment's {value:g} K is used, but the name says {named:g} K", line)
        return value
    if named:
        source.warn(f"the temperature, {named:g} K, is taken from the file name")
    elif bare := re.search(r"(?<![a-z0-9.])-?\d{2,3}c(?![a-z0-9])", stem):
        source.warn(
            f"{bare[0]} in the file name is left out; as a temperature, write T{bare[0].upper()}"
        )
    return named


def _stated(comments: Lines, source: SourceFile) -> dict[float, int]:
    """The line of each temperature that is surely the device's."""
    chuck = [(line, text) for line, text in comments if text.startswith("chuck: temperature")]
    stated = {}
    for line, text in chuck or comments:
        start, text = 0, _UNIT_FIRST.sub(r"\1 = \3 \2", text)
        for match in _STATED.finditer(text):
            before, start = text[start : match.end()], match.end()
            clause = re.split(r"[,;] ", before)[-1]
            found = re.search(r"(?<![^\s,;(])([a-z]+)[ _]$", text[: match.start()])
            owner = found[1] if found and not (match[1] and _TAKEN.match(clause.strip())) else ""
            is_chucks = "chuck" in f"{owner} {match[0]}"
            if not (value := _kelvin(match[2], match[3])) or (
                _OF_ANOTHER.search(clause) and not is_chucks
            ):
                continue
            is_doubtful = _OF_ANOTHER.search(before) or not _OF_THE_DEVICE.fullmatch(owner or "the")
            if is_doubtful and not is_chucks:
                source.warn(f"{quote(clause)} is not used: it may not be the device's", line)
            else:
                stated[value] = line
    return stated


def _kelvin(number: str, unit: str) -> float | None:
    value = as_written(number) if unit[0] == "k" else round(as_written(number) + ZERO_CELSIUS, 10)
    return value if 0 < value < 1000 else None
