"""The dummies that the user names: other tools' files, or those of another run."""

import contextlib
from pathlib import Path

from labctl.analysis.importing.output import Warn
from labctl.errors import InputError, Repeated
from labctl.formats import read_measurements
from labctl.formats.imported import SeveralSetsError
from labctl.store import codec
from labctl.store.layout import SUMMARY, first_row
from labctl.store.source import is_run_file, open_source
from labctl.twoport.network import TwoPort


def read_dummy(path: Path, name: str, said: Repeated, dataset: str | None = None) -> TwoPort:
    def warn(text: str) -> None:
        said.add(path, text)

    if is_run_file(path):
        return _of_run(path, name, warn)
    try:
        imported = read_measurements(path)
    except SeveralSetsError:  # only then, since a dummy need not have the device's other sets
        imported = read_measurements(path, dataset=dataset)
    for warning in imported.warnings:
        warn(warning)
    networks = [m.network for m in imported.measurements if m.network]
    if len(networks) != 1:
        raise InputError(f"a dummy needs one set of S-parameters, not {len(networks)}", file=path)
    return networks[0]


def _of_run(path: Path, name: str, warn: Warn) -> TwoPort:
    with contextlib.closing(open_source(path)) as source:
        records = [source.get("dummies", key) for key in source.keys("dummies")]
        simulated = bool(source.meta.get("simulation"))
    names = [first_row(record[SUMMARY])["name"] for record in records]
    own = [record for record, given in zip(records, names, strict=True) if given == name]
    if not own:
        held = f", only {' and '.join(dict.fromkeys(names))}" if names else ""
        raise InputError(f"this run has no {name} dummy{held}", file=path)
    if len(own) > 1:
        warn(f"the last of its {len(own)} {name} dummies is taken; `export --raw` writes them all")
    if simulated:
        warn("its dummies are simulated")
    network = codec.decode_network(own[-1])
    assert network is not None
    return network
