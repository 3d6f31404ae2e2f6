"""Which points belong to the same kind of device, and what tells those kinds apart."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl import units
from labctl.devices.laws import Labels, alike
from labctl.report.digest import Digest

# With the difference below which two values are the same.
_TRAITS = {"length": 1e-12, "finger_width": 1e-12, "fingers": 0.1, "temperature": 2.0, "wafer": 0.1}


@dataclass
class DeviceGroup:
    """The points of one run with the same geometry, temperature, wafer and sub-site."""

    run: int
    rows: Labels
    traits: dict[str, float]
    subsite: float
    name: str  # that the sequence gives the device
    label: str = ""


def show_trait(name: str, value: float) -> str:
    if name == "temperature":
        return f"{round(value - units.ZERO_CELSIUS)} °C"
    if name == "fingers":
        return f"{value:g} finger{'' if value == 1 else 's'}"
    if name == "wafer":
        return f"wafer {value:g}"
    return f"{'L' if name == 'length' else 'Wf'} = {value * 1e6:.4g} µm"


def show(value: float, unit: str, digits: int = 4) -> str:
    return units.show(value, unit, digits).replace(" u", " µ").replace("ohm", "Ω")


def find_groups(digests: Sequence[Digest]) -> list[DeviceGroup]:
    """Labelled by what differs among them; the label is empty if there is only one."""
    if not any(map(len, digests)):
        return []
    run = np.repeat(np.arange(len(digests)), [len(digest) for digest in digests])
    row = np.concatenate([np.arange(len(digest)) for digest in digests])
    columns = {n: np.concatenate([d.column(n) for d in digests]) for n in (*_TRAITS, "subsite")}
    columns["wafer"] = np.concatenate([digest.wafers() for digest in digests])
    names = [digest.device_names.get(row, "") for digest in digests for row in range(len(digest))]
    for name, tolerance in _TRAITS.items():  # a chuck wanders, yet is at one temperature
        labels = alike((columns[name], tolerance))
        for label in np.unique(labels):
            columns[name][labels == label] = np.median(columns[name][labels == label])
    labels = alike((run.astype(float), 0.0), *((column, 0.0) for column in columns.values()))
    groups = []
    for first in np.sort(np.unique(labels, return_index=True)[1]):
        traits = {n: float(columns[n][first]) for n in _TRAITS if math.isfinite(columns[n][first])}
        rows = row[labels == labels[first]]
        subsite = float(columns["subsite"][first])
        groups.append(DeviceGroup(int(run[first]), rows, traits, subsite, names[first]))
    _label(groups, [digest.name for digest in digests])
    return groups


def _label(groups: list[DeviceGroup], names: list[str]) -> None:
    varying = [name for name in _TRAITS if len({group.traits.get(name) for group in groups}) > 1]
    parts = [[show_trait(n, g.traits[n]) for n in varying if n in g.traits] for g in groups]
    if len({group.name for group in groups}) > 1:
        parts = [[*filter(None, [g.name]), *own] for g, own in zip(groups, parts, strict=True)]
    seen = Counter((group.run, *own) for group, own in zip(groups, parts, strict=True))
    for group, own in zip(groups, parts, strict=True):
        if seen[(group.run, *own)] > 1 and math.isfinite(group.subsite):
            own.append(f"sub-site {group.subsite:g}")
    ambiguous = len(set(map(tuple, parts))) < len(parts) or not all(parts)
    for group, own in zip(groups, parts, strict=True):
        group.label = ", ".join([names[group.run], *own] if ambiguous and len(names) > 1 else own)


def devices_of(digest: Digest, group: DeviceGroup) -> list[Labels]:
    """The rows of each die."""
    die = alike(*((digest.column(name)[group.rows], 0.0) for name in ("die_column", "die_row")))
    order = np.argsort(die, kind="stable")
    return np.split(group.rows[order], np.flatnonzero(np.diff(die[order])) + 1)
