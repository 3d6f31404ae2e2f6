"""A run as labelled xarray data, and as a summary for notebooks."""

import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl import units
from labctl.columns import Shown, declared, unit_of
from labctl.errors import LabctlError
from labctl.flags import FLAGS, join_flags
from labctl.point_result import PointResult
from labctl.results.added import densities
from labctl.results.circuits import show_circuits

if TYPE_CHECKING:
    import xarray


def dataset(
    results: Iterable[tuple[int, PointResult]], info: Mapping[str, Any]
) -> "xarray.Dataset":
    """Points on different frequency grids share the union of them, with NaN in the gaps."""
    try:
        import xarray
    except ImportError:
        raise LabctlError("this needs xarray: pip install xarray") from None

    found = dict(results)
    devices = [result.device for result in found.values() if result.device]
    axes = {
        "frequency": np.unique(np.concatenate([[], *(d.frequency for d in devices)])),
        "noise_frequency": np.unique(np.concatenate([[], *(d.noise_frequency for d in devices)])),
    }
    per_point = {name for result in found.values() for name in result.values} | {"flags"}
    variables: dict[str, tuple[tuple[str, ...], Any, dict[str, str]]] = {}

    def store(row: int, name: str, values: Any, axis: str = "", at: Any = ()) -> None:
        array = np.asarray(values)
        # A noise source is a result both of the band and of each frequency.
        key = f"{name}_spectrum" if axis == "noise_frequency" and name in per_point else name
        if key not in variables:
            dims = ("point", axis, "port_out", "port_in")[: 1 + array.ndim]
            shape = (len(found), *([len(axes[axis])] if axis else []), *array.shape[1:])
            blank = (
                np.full(shape, "", object)
                if array.dtype.kind == "U"
                else np.full(shape, np.nan, array.dtype)
            )
            variables[key] = dims, blank, {"units": unit_of(name)}
        variables[key][1][(row, np.searchsorted(axes[axis], at)) if axis else row] = values

    for row, result in enumerate(found.values()):
        for name, value in (
            densities(result.values)
            | result.origin
            | result.values
            | {"flags": join_flags(result.all_flags)}
        ).items():
            store(row, name, value)
        if device := result.device:
            for name, s in (("s", device.s), ("s_model", result.model_s)):
                if s is not None:
                    store(row, name, s, "frequency", device.frequency)
            flags = (
                {"flags": [join_flags(flags) for flags in result.noise_flags]}
                if result.noise
                else {}
            )
            for name, column in {**result.noise, **flags}.items():
                store(row, name, column, "noise_frequency", device.noise_frequency)
    coords = {name: (name, axis, {"units": "Hz"}) for name, axis in axes.items()}
    attrs = {name: value for name, value in info.items() if isinstance(value, str | int | float)}
    data = xarray.Dataset(
        variables, {"point": list(found), "port_out": [1, 2], "port_in": [1, 2], **coords}, attrs
    )
    return data.set_coords(
        [name for name in variables if unit_of(name) in ("V", "A") and name in per_point]
    )


def summary_html(name: str, info: Mapping[str, Any], points: Mapping[str, Any]) -> str:
    rows = [(key, value) for key, value in info.get("device", {}).items() if value]
    rows.append(("de-embedding", info["settings"]["method"]))
    if info["circuits"]:
        rows.append(("circuit", show_circuits(info["circuits"])))
    for column in (column.name for column in declared(Shown.NOTEBOOK) if column.name in points):
        if len(values := points[column][np.isfinite(points[column])]):
            unit = unit_of(column)
            ends = (
                units.show(x, unit) if units.is_known(unit) else f"{x:.3g} {unit}"
                for x in (values.min(), values.max())
            )
            rows.append((column, " to ".join(dict.fromkeys(ends))))
    rows += [
        (f"flag {flag}", f"{count} points: {FLAGS.get(flag, '')}")
        for flag, count in info["flags"].items()
    ]
    planned = units.counted(info["points_planned"], "point")
    title = f"{name}: {info['status']}, {info['points_done']} of {planned}"
    cells = "".join(
        f"<tr><th>{html.escape(key)}</th><td>{html.escape(str(value))}</td></tr>"
        for key, value in rows
    )
    return f"<table><caption>{html.escape(title)}</caption>{cells}</table>"
