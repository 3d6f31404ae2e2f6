"""A run's equivalent circuit, and what its error bars assume of the device."""

from typing import Any

import numpy as np

from labctl.columns import Group
from labctl.devices import DeviceKind, kinds
from labctl.devices.terminals import OUTPUT
from labctl.report.digest import Digest
from labctl.results.circuits import COLUMNS, count_circuits, show_circuits


def circuits_of(digest: Digest) -> dict[str, int]:
    return count_circuits({name: digest.column(name) for name in COLUMNS})


def circuit(digest: Digest) -> dict[str, Any] | None:
    """None if no point has one. `assumptions` are those that no known value has replaced."""
    kind = kinds().get(digest.meta.get("settings", {}).get("device") or "")
    if kind is None or not (counts := circuits_of(digest)):
        return None
    given = _given(digest, kind)
    assumed = kind.full.assumptions if kind.full and "full" in counts else ()
    further = (column.name for column in kind.columns if column.group is Group.ELEMENT)
    return {
        "said": show_circuits(counts),
        "counts": counts,
        "has_full": kind.full is not None,
        "elements": [name for name in dict.fromkeys([*kind.units, *further]) if digest.has(name)],
        "assumptions": [
            one._asdict() for one in assumed if given.isdisjoint([one.known, *one.also])
        ],
    }


def _given(digest: Digest, kind: DeviceKind) -> set[str]:
    """What the user has stated, of a lot for every wafer, and the conditions in the inputs."""
    known = [
        set(meta["settings"].get("known", ()))
        for meta in digest.meta.get("wafers") or [digest.meta]
    ]
    full = digest.column("full_circuit") == 1
    noisy = full & np.isfinite(digest.column(kind.sources[OUTPUT]))
    full = noisy if noisy.any() else full
    # Measurements take the place of some assumptions, and leave a column that is no element.
    others = {name for one in (kind.full.assumptions if kind.full else ()) for name in one.also}
    measured = {n for n in others - kind.units.keys() if np.isfinite(digest.column(n)[full]).all()}
    return measured.union(set.intersection(*known)) | (
        digest.bias_names.keys() & kind.conditions.keys()
    )
