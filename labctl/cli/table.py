"""Results as lines of a table, one point at a time."""

import math

import numpy as np

from labctl import units
from labctl.columns import SHOWN_FREQUENCY, declared
from labctl.flags import merge
from labctl.point_result import PointResult


class ResultTable:
    """The terminal's table of results, with a row for each point."""

    def __init__(self, with_temperature: bool = False) -> None:
        self._heading, self._place, self._with_temperature = "", "", with_temperature

    def lines(self, point: int, result: PointResult, device: str = "") -> str:
        """The point's row, under its die and temperature if those are not the last row's."""
        values, parts = result.values, []
        if math.isfinite(values.get("die_column", math.nan)):
            parts = [device, f"die ({values['die_column']:.0f}, {values.get('die_row', 0):.0f})"]
        if self._with_temperature and values.get("temperature", 0) > 0:
            parts.append(f"{values['temperature'] - units.ZERO_CELSIUS:z.0f} C")
        last, self._place = self._place, ", ".join(filter(None, parts))
        return f"{self._place}\n" * (self._place not in (last, "")) + self._row(point, result)

    def _row(self, point: int, result: PointResult) -> str:
        """Under a new heading if its columns are not the last row's."""
        values, flags, note = dict(result.values), result.flags, ""
        if result.device is not None and result.device.has_noise:
            i = int(np.argmin(np.abs(result.device.noise_frequency - SHOWN_FREQUENCY)))
            values |= {name: column[i] for name, column in result.noise.items()}
            if "gain_db" not in values:  # with a tuner, the four parameters say more
                values = {n: x for n, x in values.items() if not n.startswith("nf50")}
            flags = merge(flags, result.noise_flags[i])
            note = f"Noise at {units.show(result.device.noise_frequency[i], 'Hz')}"
            note += "; sources in A^2/Hz\n" if "c_imag" in result.noise else "\n"
        if "s21_db" in values:
            note = f"S-parameters at {units.show(values['spot_frequency'], 'Hz')}\n{note}"
        headings, cells = ["point"], [f"{point:5d}"]
        for name, (heading, scale, decimals) in ((c.name, c.cell) for c in declared() if c.cell):
            if name in values:
                value = values[name]
                text = f"{value * scale:z.{decimals}f}" if scale else f"{value:.{decimals}e}"
                width = max(len(heading), 8 if scale is None else decimals + 3, 4)
                headings.append(heading.rjust(width))
                cells.append((text if math.isfinite(value) else "-").rjust(width))
        row = " ".join([*cells, *flags, result.error]).rstrip()
        heading = note + " ".join(headings)
        if heading == self._heading:
            return row
        self._heading = heading
        return f"{heading}\n{row}"


def comparison(point: int, result: PointResult) -> str:
    """The de-embedding methods side by side, at one frequency."""
    table = result.tables.get("methods")
    if table is None:
        return ""
    frequency = table["frequency"][np.argmin(np.abs(table["frequency"] - SHOWN_FREQUENCY))]
    lines = [
        f"Point {point} at {units.show(frequency, 'Hz')}",
        f"{'method':18} fT/GHz fmax/GHz NFmin/dB Rn/ohm",
    ]
    for i in np.flatnonzero(table["frequency"] == frequency):
        method, ft, fmax, nfmin, rn, flags = (
            table[n][i] for n in ("method", "ft", "fmax", "nfmin_db", "rn", "flags")
        )
        lines.append(
            f"{method:18} {ft / 1e9:6.1f} {fmax / 1e9:8.1f} {nfmin:8.2f} {rn:6.1f} {flags}".rstrip()
        )
    return "\n".join(lines)
