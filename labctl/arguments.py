"""What a caller may give: quantities as text, dicts for files, networks for paths."""

import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from labctl import examples, units
from labctl.bench_uncertainty import completed
from labctl.errors import InputError, Repeated
from labctl.plausible import bare_temperature, unusual
from labctl.records import Measurement
from labctl.twoport.network import TwoPort

if TYPE_CHECKING:
    from labctl.analysis.importing import Request
    from labctl.sequence.bench import Bench
    from labctl.sequence.document import Document

AnyPath = str | PathLike[str]
Described = AnyPath | Mapping[str, Any]  # a YAML file, or what it would hold
Quantity = float | str  # in SI units, or as text such as "27 C"
Warn = Callable[[str], None]

_MOST_POINTS = 10**6


def as_path(value: Any, key: str) -> Path:
    if not isinstance(value, str | PathLike):
        raise InputError(f"expected the name of a file, not {_kind_of(value)}", key=key)
    return Path(value)


def as_number(value: Any, key: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"expected a number, not {value!r}", key=key) from None


def as_quantity(value: Any, unit: str, key: str, warn: Warn) -> float:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"expected a number or text with its unit, not {_kind_of(value)}", key=key)
    try:
        found = units.parse(str(value), unit, bare=True)
    except ValueError as error:
        raise InputError(str(error), key=key) from None
    is_bare = unit == "K" and str(value).strip()[-1] in "0123456789."
    if doubt := (is_bare and bare_temperature(found)) or (
        unit == "K" and unusual(key, found, unit)
    ):
        warn(doubt)
    return found


def as_document(value: Any, key: str) -> "Document":
    """A dict becomes YAML text, which the run file keeps. Its files are relative to this folder."""
    from labctl.sequence.document import Document

    if not isinstance(value, Mapping):
        return Document.read(as_path(value, key))
    text = yaml.safe_dump(_plain(value, key), sort_keys=False, allow_unicode=True)
    return Document(text, f"the {key}", numbered=False)


def _plain(value: Any, key: str) -> Any:
    if isinstance(value, Mapping):
        given = {name: own for name, own in value.items() if own is not None}
        return {str(name): _plain(own, f"{key}.{name}") for name, own in given.items()}
    if isinstance(value, str | PathLike):
        return str(value)
    if hasattr(value, "tolist"):
        return _plain(value.tolist(), key)
    if isinstance(value, list | tuple | range):
        return [_plain(item, key) for item in value]
    if not isinstance(value, int | float):
        raise InputError(
            f"expected text, a number, a list or a dict, not {_kind_of(value)}", key=key
        )
    return value


def choose_bench(bench: Described | None, sim: bool) -> "Bench":
    """The bench that is given, or for a rehearsal without one the example bench."""
    from labctl.sequence.bench import load_bench

    if bench is None and not sim:
        raise InputError("name a bench file (--bench), or rehearse on the simulator (--sim)")
    given = examples.folder() / examples.DEMO_BENCH if bench is None else bench
    return load_bench(as_document(given, "bench"))


def is_network(value: Any) -> bool:
    return any(base.__name__ == "Network" for base in type(value).__mro__)


def as_two_port(value: Any, key: str, warn: Warn) -> TwoPort:
    """From a scikit-rf network, a file with one set of S-parameters, or a run's dummy."""
    from labctl.analysis.importing.dummies import read_dummy
    from labctl.twoport.scikit_rf import from_skrf

    if is_network(value):
        return from_skrf(value)
    if not isinstance(value, str | PathLike):
        raise InputError(f"expected a file or a scikit-rf network, not {_kind_of(value)}", key=key)
    said = Repeated()
    network = read_dummy(Path(value), key, said)
    for sentence in said.sentences():
        warn(sentence)
    return network


def as_point(value: Any, key: str, warn: Warn) -> Measurement:
    """A device at one bias, with what its file or its comments say of it."""
    from labctl.formats import read_measurements
    from labctl.formats.history import own_history

    if not isinstance(value, str | PathLike):
        network = as_two_port(value, key, warn)
        return Measurement({}, network, **own_history(value.comments or ""))
    imported = read_measurements(value)
    points = [point for point in imported.measurements if point.network]
    if len(points) != 1:
        cause = f"one set of S-parameters is needed, not {len(points)}; extract_files takes a sweep"
        raise InputError(cause, file=value)
    for warning in imported.warnings:
        warn(warning)
    return points[0]


def as_file(value: Any, key: str, folder: Path, warn: Warn) -> Path:
    """A network is written into the folder, under its own name and with its comments."""
    from labctl.formats.touchstone.write import write_touchstone

    if isinstance(value, str | PathLike):
        return Path(value)
    network = as_two_port(value, key, warn)
    name = re.sub(r"[^\w.=+-]", "_", value.name or key)[:100]
    path = folder / str(len(list(folder.iterdir()))) / f"{name}.s2p"
    path.parent.mkdir()
    for warning in write_touchstone(path, network, (value.comments or "").splitlines()):
        warn(warning)
    return path


def request_of(
    options: Mapping[str, Any],
    warn: Warn,
    *,
    bench: Described | None,
    exclude: str | int | Iterable[int] | None,
    band: str | Iterable[Quantity | None] | None,
    swap_ports: bool,
    **others: Any,
) -> "Request":
    """The request of an extraction. `options` are by the fields of `Settings`."""
    from labctl.analysis.importing import Request
    from labctl.analysis.importing.correction import StatedBench
    from labctl.analysis.importing.repairs import Repairs, parse_band

    options = dict(options)
    for key, unit in (("temperature", "K"), ("spot_frequency", "Hz")):
        if options[key] is not None:
            options[key] = as_quantity(options[key], unit, key, warn)
    if isinstance(options["include"], str):
        options["include"] = [options["include"]]
    if not isinstance(options["known"] or {}, Mapping):
        raise InputError("expected a dict, such as {'rg': 5.75}", key="known")
    ends = (
        band.split(":")
        if isinstance(band, str)
        else list(band)
        if isinstance(band, Iterable)
        else []
    )
    if band is not None and len(ends) != 2:
        raise InputError("expected two frequencies, as in 2GHz:20GHz", key="band")
    others["repairs"] = Repairs(parse_band(*ends) if ends else None, swap_ports)
    others["exclude"] = _points(exclude)
    if bench is None:
        return Request(options, **others)
    found = choose_bench(bench, False)
    for doubt in found.doubts():
        warn(doubt)
    stated = StatedBench(
        name=Path(found.document.name).name,
        calibration=found.stated_for,
        chuck_temperature=found.file.chuck_temperature,
        types_loss_of=found.types_loss_of,
        path_simulated=found.data.path_simulated,
    )
    return Request(options | completed(found.file.stated_uncertainty), bench=stated, **others)


def _points(given: Any) -> frozenset[int]:
    """As in 3, [3, 7] or "3,7,10-12"."""
    if not isinstance(given, str):
        items = given if isinstance(given, Iterable) else [] if given is None else [given]
        given = ",".join(str(x) if isinstance(x, Integral) else repr(x) for x in items)
        if not given:
            return frozenset()
    found = set[int]()
    for part in given.split(","):
        ends = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (1, 0)
        if not first <= last < _MOST_POINTS:
            cause = f"'{part}' is not a point's number or a range; write them as in 3,7,10-12"
            raise InputError(cause, key="exclude")
        found.update(range(first, last + 1))
    return frozenset(found)


def _kind_of(value: Any) -> str:
    return "None" if value is None else f"a {type(value).__name__}"
