"""The few numbers by which a device is judged."""

import math
from typing import Any

import numpy as np

from labctl.columns import SHOWN_FREQUENCY, unit_of
from labctl.devices.laws import Labels
from labctl.flags import CIRCUIT_FLAGS, merge, split_flags
from labctl.report.curves import show_bias
from labctl.report.digest import Digest
from labctl.report.groups import show
from labctl.twoport.matrix import Real

# Flags on the circuit cast no doubt on what is read from the S-parameters and the powers.
OF_THE_CIRCUIT = {
    *CIRCUIT_FLAGS,
    *("elements_not_shared", "sources_unphysical", "band_unphysical", "sources_undetermined"),
}
_OF_FMAX = {"fmax_noisy", "fmax_undefined"}
_OF_GAIN = _OF_FMAX | {"ft_undefined", "spot_off_slope"}
_BESIDE_THE_POINT = {"ft": OF_THE_CIRCUIT | _OF_FMAX, "fmax": OF_THE_CIRCUIT}
# The noise figure whose lowest value is sought, and what goes with it: with a tuner, and without.
_AT_LOWEST = (("nfmin_db", "rn", "ga_db"), ("nf50_db", "gain_db"))
_OF_NOISE = sum(_AT_LOWEST, ())


def with_sigma(value: float, sigma: float, unit: str) -> str:
    """To the second digit of the uncertainty, if there is one."""
    text = show(value, unit, 3)
    if not (math.isfinite(sigma) and sigma > 0 and value):
        return text
    number, _, prefixed = text.partition(" ")
    scale = 10.0 ** round(math.log10(abs(float(number) / value)))
    decimals = min(4, max(0, 1 - math.floor(math.log10(sigma * scale))))
    least = 10.0**-decimals  # an uncertainty never shows as zero
    return f"{value * scale:.{decimals}f} ± {max(sigma * scale, least):.{decimals}f} {prefixed}"


class Headline:
    """The figures that head a report: the highest fT and fmax, and the lowest NFmin."""

    def __init__(self, digest: Digest, terminals: dict[str, str]) -> None:
        self._terminals, self._columns = terminals, digest.columns()
        self._flags, self._spot = list(digest.flags), math.nan
        self._noise_flags, self._repeatability = list(digest.flags), digest.repeatability
        table = digest.noise_table()
        if (frequency := table["frequency"]).size:
            self._spot = frequency[np.argmin(np.abs(frequency - SHOWN_FREQUENCY))]
            at = frequency == self._spot
            for name in (*_OF_NOISE, *(f"{name}_sigma" for name in _OF_NOISE)):
                self._columns[name] = np.full(len(digest), np.nan)
                self._columns[name][table["row"][at]] = table[name][at]
            for row, text in zip(table["row"][at], table["flags"][at], strict=True):
                self._noise_flags[row] = merge(digest.flags[row], split_flags(text))

    def of(self, devices: list[Labels]) -> list[dict[str, Any]]:
        """Of several dies, each number is that of the median die."""
        items = [
            self._item(name, "Highest", row, dies)
            for name in ("ft", "fmax", "s21_db")
            for row, dies in self._best(name, devices, 1)
        ]
        measured = bool(self._best("gain_db", devices, 1))  # by the Y-factor
        figure, *beside = _AT_LOWEST[measured]
        for row, dies in self._best(figure, devices, -1):
            items.append(self._item(figure, "Lowest", row, dies))
            known = (name for name in beside if np.isfinite(self._columns[name][row]))
            items += [self._item(name, "", row, dies) for name in known]
        if not items and (current := self._terminals.get("iout")):
            values = self._columns[current]
            sign = -1 if np.nanmax(values) < -np.nanmin(values) else 1
            for row, dies in self._best(current, devices, sign):
                items.append(self._item(current, "Largest", row, dies))
        return items

    def _relevant_flags(self, name: str, row: int) -> list[str]:
        flags = (self._noise_flags if name in _OF_NOISE else self._flags)[row]
        ignored = _BESIDE_THE_POINT.get(name, OF_THE_CIRCUIT | _OF_GAIN | {"noise_from_model"})
        return [flag for flag in flags if flag not in ignored]

    def _best(self, name: str, devices: list[Labels], sign: int) -> list[tuple[int, int]]:
        """The row and the number of dies, if any has a value. Flagged points are a last resort."""
        if name not in self._columns:
            return []
        score: Real = sign * self._columns[name]
        known = [rows[np.isfinite(score[rows])].tolist() for rows in devices]
        sound = [[row for row in rows if not self._relevant_flags(name, row)] for rows in known]
        best = [max(rows, key=score.item) for rows in (sound if any(sound) else known) if rows]
        return [(sorted(best, key=score.item)[(len(best) - 1) // 2], len(best))] if best else []

    def _repeats(self, name: str, row: int) -> str:
        """The random part of the uncertainty, where the bench adds much to it."""
        part, sigmas = (
            self._repeatability.get(row, {}).get(name),
            self._columns.get(f"{name}_sigma"),
        )
        return (
            show(part, unit_of(name), 2)
            if part and sigmas is not None and part < 0.9 * sigmas[row]
            else ""
        )

    def _item(self, name: str, word: str, row: int, dies: int) -> dict[str, Any]:
        sigmas = self._columns.get(f"{name}_sigma")
        sigma = math.nan if sigmas is None else sigmas[row]
        roles = ("vout", "vin") if name == self._terminals.get("iout") else ("vout", "iout")
        bias = {n: self._columns[n][row] for r in roles if (n := self._terminals.get(r))}
        where = [show_bias(n, value) for n, value in bias.items() if math.isfinite(value)]
        frequency = self._columns["spot_frequency"][row] if name == "s21_db" else self._spot
        return {
            "quantity": name,
            "word": word,
            "frequency": show(frequency, "Hz") if name in (*_OF_NOISE, "s21_db") else "",
            "value": with_sigma(self._columns[name][row], sigma, unit_of(name)),
            "repeats": self._repeats(name, row),
            "where": ", ".join(where) or f"point {self._columns['point'][row]:.0f}",
            "row": row,
            "dies": dies,
            "flags": self._relevant_flags(name, row),
        }
