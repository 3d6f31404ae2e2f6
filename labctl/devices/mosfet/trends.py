"""Laws over the bias of one device (Cui 6.74, 6.75, 8.3) and over the sizes of a family."""

import numpy as np

from labctl.devices.laws import Labels, Law, Points, alike, column, regress
from labctl.devices.terminals import is_cold
from labctl.records import SAME_TEMPERATURE
from labctl.twoport.matrix import Mask, Real

_DIMENSIONS = ("length", "finger_width", "fingers")
_SCALED = ("gm", "cgs", "cgd", "rds", "rg", "ft", "sid", "sig_at_10ghz", "gamma_gm", "k_nf")
# Each quantity's variable, and the degree of its polynomial.
_BIAS_LAWS = {"alpha": ("id", 1), "gamma_ih": ("vgs", 2), "gamma_gm": ("vgs", 2)}
_SAME_VOLTAGE = 0.02

LAW_COLUMNS = (
    *("vgs", "vds", "vgs_set", "vds_set", "id", "temperature", "alpha", "gamma_ih"),
    *_DIMENSIONS,
    *_SCALED,
    *(f"{name}_sigma" for name in _BIAS_LAWS),
)


def laws(points: Points) -> list[Law]:
    """α against current, and γ_ih and γ_gm against VGS, for each VDS and temperature."""
    vds, kelvin = _setting(points, "vds"), column(points, "temperature")
    groups = alike((vds, _SAME_VOLTAGE), (kelvin, SAME_TEMPERATURE))
    width = column(points, "finger_width") * column(points, "fingers")
    variables = {"vgs": ("vgs", column(points, "vgs")), "id": ("id", column(points, "id"))}
    if (width > 0).all():
        variables["id"] = ("id/width", column(points, "id") / width)
    found, active = [], _active(points)
    for group in np.unique(groups[active]):
        rows = (groups == group) & active
        where = "".join(
            f", {name} = {np.mean(values[rows]):.3g} {unit}"
            for name, values, unit in (("vds", vds, "V"), ("temperature", kelvin, "K"))
            if np.isfinite(values[rows]).all()
        )
        for quantity, (variable, degree) in _BIAS_LAWS.items():
            found += _polynomial(points, rows, quantity, *variables[variable], degree, where)
    return found


def _polynomial(
    points: Points, rows: Mask, quantity: str, variable: str, x: Real, degree: int, where: str
) -> list[Law]:
    y, sigma = column(points, quantity), column(points, f"{quantity}_sigma")
    rows = rows & np.isfinite(x) & np.isfinite(y)
    # Repeats of one bias differ by the scatter of their readings, which is no sweep.
    tolerance = 0.01 * np.abs(x[rows]).max(initial=0)
    if len(set(alike((x[rows], tolerance)))) <= degree + 1:
        return []
    weighed = rows & np.isfinite(sigma) & (sigma > 0)
    terms = np.vander(x[rows], degree + 1, increasing=True)
    fitted = regress(terms, y[rows], sigma[rows] if (weighed == rows).all() else None)
    if fitted is None:
        return []
    form = " + ".join(("a0", f"a1*{variable}", f"a2*{variable}^2")[: degree + 1]) + where
    return [
        Law(quantity, form, f"a{power}", float(value), float(error), int(rows.sum()))
        for power, (value, error) in enumerate(zip(*fitted, strict=True))
    ]


def scaling(points: Points) -> list[Law]:
    """Powers of the dimensions that vary, between points of like bias, and Chen's law for rg."""
    size = np.column_stack([column(points, name) for name in _DIMENSIONS])
    stated = (size > 0).any(axis=0)
    rows = _active(points) & (size[:, stated] > 0).all(axis=1)
    logs = np.log(np.where(size > 0, size, 1))
    devices = alike(*((dimension, 1e-6) for dimension in logs.T))
    biases = alike(
        (_setting(points, "vgs"), _SAME_VOLTAGE),
        (_setting(points, "vds"), _SAME_VOLTAGE),
        (column(points, "temperature"), SAME_TEMPERATURE),
    )
    found = []
    for quantity in _SCALED:
        y = column(points, quantity)
        good = rows & (y > 0) & np.isfinite(y)
        found += _powers(quantity, np.log(y[good]), logs[good], biases[good], devices[good])
    rg = column(points, "rg")
    good = rows & (rg > 0) & np.isfinite(rg) & stated.all()
    return found + _sheet_resistance(rg[good], size[good], devices[good])


def _powers(quantity: str, y: Real, logs: Real, biases: Labels, devices: Labels) -> list[Law]:
    """Each bias has its own factor, which subtracting the bias's mean removes."""
    table, compared = np.column_stack([logs, y]), np.zeros(len(y), dtype=bool)
    for bias in np.unique(biases):
        rows = biases == bias
        table[rows] -= table[rows].mean(axis=0)
        compared[rows] = len(set(devices[rows])) > 1
    table, devices = table[compared], devices[compared]
    if not len(table):
        return []

    varying = [k for k in range(len(_DIMENSIONS)) if np.abs(table[:, k]).max() > 1e-6]
    free: list[int] = []
    for k in varying:  # at constant total width, the finger count says nothing new
        if np.linalg.matrix_rank(table[:, [*free, k]], 1e-6) > len(free):
            free.append(k)
    # A device's biases share its departure from the law, so the errors count devices.
    means = np.array([table[devices == device].mean(axis=0) for device in np.unique(devices)])
    fitted = regress(np.column_stack([means[:, free], np.ones(len(means))]), means[:, -1])
    if fitted is None:
        return []
    form = "a*" + "*".join(f"{_DIMENSIONS[k]}^p_{_DIMENSIONS[k]}" for k in free)
    form += "".join(f", {_DIMENSIONS[k]} varying in step" for k in varying if k not in free)
    return [
        Law(quantity, form, f"p_{_DIMENSIONS[k]}", float(value), float(error), len(table))
        for k, value, error in zip(free, *fitted, strict=False)
    ]


def _sheet_resistance(rg: Real, size: Real, devices: Labels) -> list[Law]:
    """Chen (20), with each device counting once and by its relative error."""
    labels, first = np.unique(devices, return_index=True)
    if len(labels) < 2:
        return []
    length, width, fingers = size[first].T
    typical = np.array([np.median(rg[devices == label]) for label in labels])
    fitted = regress((width / (3 * fingers * length))[:, None], typical, typical)
    if fitted is None:
        return []
    form = "rsh*finger_width/(3*fingers*length)"
    return [Law("rg", form, "rsh", float(fitted[0][0]), float(fitted[1][0]), len(rg))]


def _setting(points: Points, name: str) -> Real:
    """The voltage asked for where that is recorded, since the one read sags with the current."""
    wanted = column(points, f"{name}_set")
    return np.where(np.isfinite(wanted), wanted, column(points, name))


def _active(points: Points) -> Mask:
    return np.array([not is_cold({"vds": vds}) for vds in column(points, "vds")], dtype=bool)
