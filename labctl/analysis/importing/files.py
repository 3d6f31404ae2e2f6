"""Other tools' files as the raw points of a new run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from labctl import deembed
from labctl.analysis.importing.output import Output
from labctl.analysis.importing.request import Request, check_band
from labctl.analysis.importing.selection import Selection
from labctl.analysis.pools.pool import Pool
from labctl.analysis.settings import DEFAULT_TEMPERATURE, Settings
from labctl.deembed.methods import select
from labctl.devices import kinds
from labctl.devices.registry import every_kind
from labctl.devices.terminals import Kind
from labctl.errors import InputError, Repeated
from labctl.files import short_names
from labctl.formats import Imported, read_measurements
from labctl.formats.history import TWICE
from labctl.formats.imported import listed
from labctl.records import Measurement
from labctl.store import codec
from labctl.twoport.network import TwoPort

_BY_PORT = ("v_in", "i_in", "v_out", "i_out")  # as load-pull systems name the bias
_BIPOLAR_VOLTS, _BIPOLAR_GAIN = (0.55, 1.6), (5.0, 1500.0)


def import_files(
    inputs: Sequence[Path],
    folders: Sequence[Path | None],
    output: Output,
    request: Request,
    dummies: Mapping[str, TwoPort],
    readers: Pool,
) -> None:
    settings = Settings(method=deembed.default_method(dummies)).changed(request.options)
    read = partial(_read, select(settings.method, dummies), settings, replace(request, bench=None))
    selection, said = Selection(request, output.warn), Repeated()
    writer = output.begin(
        {"points_planned": 0, "settings": asdict(settings), "inputs": [str(p) for p in inputs]}
    )
    for name, network in dummies.items():
        source = request.dummies[name].name
        writer.add("dummies", codec.encode_dummy(name, network, action=0, source=source))
    action, singles, last_folder, unbiased = 0, False, None, []
    kind, number, assumed, simulated = every_kind().get(settings.device or ""), 0, False, False
    places = zip(inputs, short_names(inputs), folders, strict=True)
    for (path, name, folder), imported in readers.map(read, zip(places, inputs, strict=True)):
        if isinstance(imported, InputError):
            output.leave_out(path, imported)
            continue
        for warning in imported.warnings:
            said.add(path, warning)
        # A file of many biases is a sweep, and so is a row or a folder of files with one each.
        single = len(imported.measurements) == 1
        action += not (single and singles and folder == last_folder)
        singles, last_folder = single, folder
        if folder and not imported.measurements[0].bias:
            unbiased.append(path.name)
        for point in imported.measurements:
            if not point.bias.keys().isdisjoint(_BY_PORT):
                kind = kind or _likely_kind(point.bias, output)
                point = _by_terminal(point, kind)
            if point.is_deembedded and point.network and settings.method != "none":
                said.add(path, TWICE)
            record = selection(number, codec.encode_measurement(point, action=action, source=name))
            if record:
                assumed |= "noise" in record and not point.temperature
                simulated |= point.is_simulated
                writer.put("raw", number, record)
            number += 1
    for sentence in said.sentences():
        output.warn(sentence)
    selection.end()
    if unbiased:
        output.warn(f"neither comments nor name give the bias of {listed(unbiased)}")
    if assumed and not settings.temperature and (dummies or settings.device):
        output.warn(f"no temperature is given, so {DEFAULT_TEMPERATURE:g} K is assumed")
    writer.update(points_planned=selection.kept)
    if simulated:
        writer.update(simulation={"inputs": True})
    output.end_inputs()


def _read(
    used: Mapping[str, TwoPort], settings: Settings, request: Request, path: Path
) -> Imported | InputError:
    """The whole file or nothing of it."""
    try:
        imported = read_measurements(path, dataset=request.dataset, repair=request.repairs.point)
        for measurement in imported.measurements:
            check_band(measurement.network, used, settings, path)
    except InputError as error:
        return error if error.file else InputError(error.cause, file=path, key=error.key)
    return imported


def _likely_kind(bias: Mapping[str, float], output: Output) -> Kind:
    """A base takes a junction's voltage, and a fair share of the collector's current."""
    volts, taken, given = (abs(bias.get(name, 0.0)) for name in ("v_in", "i_in", "i_out"))
    is_bipolar = _BIPOLAR_VOLTS[0] < volts < _BIPOLAR_VOLTS[1]
    is_bipolar &= _BIPOLAR_GAIN[0] * taken < given < _BIPOLAR_GAIN[1] * taken
    kind = next(kind for kind in kinds().values() if kind.is_bipolar == is_bipolar)
    names = ", ".join(name for terminal in kind.terminals for name in terminal[1:])
    output.warn(f"V_in, I_in, V_out and I_out are taken as {names}; --device names the kind")
    return kind


def _by_terminal(point: Measurement, kind: Kind) -> Measurement:
    names = zip(
        _BY_PORT, (name for terminal in kind.terminals for name in terminal[1:]), strict=False
    )
    found = {own: point.bias[name] for name, own in names if name in point.bias}
    return replace(point, bias={**point.bias, **found, **point.bias})
