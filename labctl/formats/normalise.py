"""Network and noise parameters of any kind and reference, brought to labctl's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from labctl.formats.imported import SourceFile
from labctl.twoport.convert import gamma_to_y, y_to_gamma
from labctl.twoport.correlation import is_physical
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.parameters import parameters_to_ca

_LEAST_RATIO, _MOST_RATIO = 0.1, 10.0


@np.errstate(all="ignore")
def to_complex(first: Real, second: Real, form: str) -> Complex:
    """A pair in the form "ri", "ma" or "db", with angles in degrees."""
    if form == "ri":
        return first + 1j * second
    magnitude = 10 ** (first / 20) if form == "db" else first
    return np.asarray(magnitude * np.exp(1j * np.radians(second)), dtype=complex)


def report_empty(cause: str, empty: list[int], points: int, source: SourceFile) -> None:
    """Warn of the points with no network, whose lines are `empty`. Raise if all are so."""
    if len(empty) == points:
        raise source.error(f"{cause}: it was not measured, or not saved", empty[0])
    if empty:
        source.warn(f"{cause} at {len(empty)} of {points} points, which get no network", empty[0])


def check_network(s: Complex, lines: list[int], source: SourceFile) -> None:
    # VNAs write 9.91e37 where they have no reading. NaN fails the comparison too.
    usable = (np.abs(s) < 1e30).all(axis=(-2, -1))
    if not usable.all():
        cause = "this row gives no finite S-parameters: a value is missing or out of range"
        raise source.error(cause, lines[int(np.argmin(usable))])


@np.errstate(all="ignore")
def to_noise(
    rows: Real, lines: list[int], reference: float, source: SourceFile
) -> tuple[Real, Complex]:
    """The noise axis and chain matrices, from rows of Hz, NFmin in dB, |Γopt|, its angle and Rn.

    Γopt is against `reference`, and Rn is in Ω. Unphysical rows are kept as they are.
    """
    frequency, nfmin_db, magnitude, angle, rn = rows.T
    gamma_opt = y_to_gamma(gamma_to_y(to_complex(magnitude, angle, "ma"), reference))
    ca = parameters_to_ca(10 ** (nfmin_db / 10), rn, gamma_opt)
    known = np.isfinite(ca).all(axis=(-2, -1))
    physical = is_physical(ca) & (nfmin_db >= 0) & (np.abs(magnitude) <= 1)
    for rows_meant, remark in (
        (~known, "have no value and are left out"),
        (known & ~physical, "are unphysical: 0 ≤ Fmin − 1 ≤ 4·Rn·Gopt does not hold"),
    ):
        if rows_meant.any():
            count = f"{rows_meant.sum()} of {len(rows)} noise rows"
            source.warn(f"{count}, from this one on, {remark}", lines[int(np.argmax(rows_meant))])
    # 4·Rn·Gopt/(Fmin − 1) is from 1 to 2 for a transistor, and seldom more for an amplifier.
    ratio = 4 * rn * gamma_to_y(gamma_opt).real / (10 ** (nfmin_db / 10) - 1)
    usual = float(np.median(ratio[told])) if (told := known & (nfmin_db > 0)).any() else 1.0
    if not _LEAST_RATIO < usual < _MOST_RATIO and usual > 0:
        slip, factor = ("in ohms", 1 / reference) if usual > 1 else ("normalised", reference)
        read = float(np.median(rn[known]))
        source.warn(
            f"4·Rn·Gopt/(Fmin − 1) is {usual:.2g}, where a transistor has 1 to 2. If the file has "
            f"Rn {slip} by mistake, it is {read * factor:.3g} ohm and not {read:.4g} ohm",
            lines[0],
        )
    return frequency[known], ca[known]


def noise_of(
    frequency: Real, columns: Sequence[Any], lines: list[int], reference: float, source: SourceFile
) -> tuple[Real, Complex]:
    """As `to_noise`, from the columns NFmin, Γopt and Rn."""
    nfmin, gamma, rn = columns
    rows = [frequency, nfmin.real, np.abs(gamma), np.angle(gamma, deg=True), rn.real]
    return to_noise(np.column_stack(rows), lines, reference, source)
