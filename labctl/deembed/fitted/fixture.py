"""Fixtures whose circuit is fitted: the transmission-line and lossy-substrate methods."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite

import numpy as np

from labctl.deembed import methods
from labctl.deembed.checks import FlagWarning
from labctl.deembed.fitted.device_lines import from_device
from labctl.deembed.fitted.estimate import Estimate, valid_points
from labctl.deembed.fitted.lines import Lines, from_short, from_thrus
from labctl.deembed.fitted.pads import fit_pads
from labctl.deembed.fixture import Fixture
from labctl.deembed.lumped import PadsAndLeads
from labctl.deembed.substrate import (
    FIXTURE_ELEMENTS,
    LINE,
    LINE_ELEMENTS,
    PAD,
    PAD_ELEMENTS,
    RECIPROCAL,
    line_impedance,
    pad_admittance,
)
from labctl.errors import InputError
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.network import TwoPort

# Rms error in a dummy's S beyond its trace noise. It can cost a small MOSFET 0.05 dB of NFmin.
POOR_FIT = 0.003

_NAMES = PAD_ELEMENTS + LINE_ELEMENTS
_NUDGE = 1e-6  # share of a step at which the pads' admittance is still linear in it


@np.errstate(all="ignore")
def fitted_fixture(
    method: str,
    dummies: Mapping[str, TwoPort],
    known: Mapping[str, float],
    dut: TwoPort | None,
    device: str | None,
) -> Fixture:
    used, given = methods.select(method, dummies), _given(known)
    if method == "transmission-line":  # its substrate is R and C alone
        given |= {"lsi": 0.0, "lsi_2": 0.0}

    keep = valid_points("open", used["open"])
    pads = fit_pads(2 * np.pi * used["open"].frequency[keep], used["open"].s[keep], given)
    y_pads = partial(pad_admittance, pads.values)
    if "short" in used:
        lines = from_short(used, y_pads, given)
    elif "thru1" in used:
        lines = from_thrus(used, y_pads, given)
    else:
        lines = from_device(used, y_pads, {**known, **given}, dut, device)

    values = np.r_[pads.values, lines.estimate.values]
    values = np.where(np.isin(_NAMES, RECIPROCAL), 1 / values, values)
    values[np.r_[pads.undetermined, lines.estimate.undetermined]] = np.nan
    found = dict(zip(_NAMES, values.tolist(), strict=True)) | given
    elements = {name: float(found[name]) for name in FIXTURE_ELEMENTS}
    undetermined = tuple(name for name, value in elements.items() if np.isnan(value))
    warnings = [
        *_undetermined(undetermined, given, pads, lines),
        *_poor_fits(method, elements, given, pads, lines),
    ]
    fixture = methods.checked(method, used, _Model(used, keep, pads, lines), warnings)
    return replace(fixture, elements=elements, undetermined=undetermined)


@np.errstate(all="ignore")
def current_elements(fixture: Fixture) -> dict[str, Real]:
    """A fitted fixture's elements for the dummies that it now has, which may be perturbed."""
    if not isinstance(fixture.model, _Model):
        return {}
    changes = fixture.model.changes(fixture.dummies)
    return {name: value + changes[name] for name, value in fixture.elements.items()}


def pads_and_lines(fixture: Fixture) -> tuple[Real, Real, Real]:
    """A fitted fixture's values, and 10 pH in each line whose inductance no dummy has shown."""
    model = fixture.model
    assert isinstance(model, _Model)
    own = np.array([np.equal(LINE_ELEMENTS, name) for name in ("ltml", "ltml_2")])
    return (
        model.pads.values,
        model.lines.estimate.values,
        1e-11 * own * (model.lines.source == "device"),
    )


@dataclass(frozen=True, eq=False)
class _Model:
    """The fitted circuit. For other dummies than its own, it takes one Gauss–Newton step."""

    nominal: Mapping[str, TwoPort]
    keep: Mask  # the open's frequencies that were fitted
    pads: Estimate
    lines: Lines

    def __call__(self, dummies: Mapping[str, TwoPort], frequency: Real) -> PadsAndLeads:
        omega = 2 * np.pi * frequency
        y_pads, _, lines = self._stepped(dummies)
        return PadsAndLeads(y_pads(omega), line_impedance(lines, omega))

    def changes(self, dummies: Mapping[str, TwoPort]) -> dict[str, Real]:
        """Of each element from its fitted value."""
        _, pads, lines = self._stepped(dummies)
        found = {}
        fitted = [*self.pads.values, *self.lines.estimate.values]
        now = [*np.moveaxis(pads, -1, 0), *np.moveaxis(lines, -1, 0)]
        for name, old, new in zip(_NAMES, fitted, now, strict=True):
            change = 1 / new - 1 / old if name in RECIPROCAL else new - old
            found[name] = np.where(new == old, 0, change)
        return found

    def _stepped(
        self, dummies: Mapping[str, TwoPort]
    ) -> tuple[Callable[[Real], Complex], Real, Real]:
        """The pads' admittance and values, and the lines' values."""
        line, y_nominal = self.lines.estimate, partial(pad_admittance, self.pads.values)
        if all(dummies[name] is dummy for name, dummy in self.nominal.items()):
            return y_nominal, self.pads.values, line.values

        step = self.pads.step((dummies["open"].s - self.nominal["open"].s)[..., self.keep, :, :])

        def y_pads(at: Real) -> Complex:
            # Linear in Y, which stays close even where elements trade far against each other.
            y = y_nominal(at)
            return y + (pad_admittance(self.pads.values + _NUDGE * step, at) - y) / _NUDGE

        left_over = self.lines.left_over
        moved = line.step(left_over(dummies, y_pads) - left_over(self.nominal, y_nominal))
        return y_pads, self.pads.values + step, line.values + moved


def _given(known: Mapping[str, float]) -> dict[str, float]:
    """The fixture's known elements. A plain name fixes both ports unless port 2 has its own."""
    given = {name: value for name, value in known.items() if name in FIXTURE_ELEMENTS}
    for name, value in given.items():
        if not isfinite(value) or value < 0:
            raise InputError(f"must be finite and not negative, and is {value:g}", key=name)
        if value == 0 and name in RECIPROCAL:
            raise InputError("cannot be zero: the capacitance is in series", key=name)
    return {f"{name}_2": given[name] for name in PAD + LINE if name in given} | given


def _undetermined(
    names: tuple[str, ...], given: Mapping[str, float], pads: Estimate, lines: Lines
) -> Iterator[FlagWarning]:
    if of_pads := ", ".join(name for name in names if name in PAD_ELEMENTS):
        advice = ""
        if "cpad" not in given:
            advice = (
                " An open fixes all but one of a pad's elements: give --known cpad=… from the "
                f"layout, which must exceed {_least_cpad(pads) * 1e15:.3g} fF."
            )
        yield FlagWarning(
            "fixture_undetermined",
            f"The open does not determine {of_pads}.{advice} This does not affect the "
            "de-embedded device, which depends only on the pads' admittance.",
        )
    if of_lines := ", ".join(name for name in names if name in LINE_ELEMENTS):
        warning = f"The data of the {lines.source} do not determine {of_lines}."
        if lines.source == "device":
            warning = (
                f"With no short, the device does not determine {of_lines}, which remain part of "
                "it. Give a short, two thrus, or --known rtml=… and --known ltml=…."
            )
        yield FlagWarning("fixture_undetermined", warning)


def _poor_fits(
    method: str,
    elements: Mapping[str, float],
    given: Mapping[str, float],
    pads: Estimate,
    lines: Lines,
) -> Iterator[FlagWarning]:
    fits = [("open", pads, PAD_ELEMENTS)]
    if lines.source != "device":  # whose misfit is that of the transistor's circuit
        fits.append((lines.source, lines.estimate, LINE_ELEMENTS))
    for source, estimate, names in fits:
        if not estimate.misfit <= POOR_FIT:
            held = ", ".join(n for n in names if given.get(n) and not n.endswith("_2"))
            advice = f"Check the known {held}, or use" if held else "Use"
            yield FlagWarning(
                "fixture_fit_poor",
                f"The {method} model misses the S of the {source} by {estimate.misfit:.2g} rms. "
                f"{advice} a matrix method, which assumes no circuit.",
            )
    if negative := ", ".join(n for n in ("rtml", "rtml_2") if elements[n] < -0.1):
        yield FlagWarning(
            "fixture_fit_poor",
            f"The fit to the {lines.source} gives a negative {negative}. Check the calibration "
            "and the known resistances.",
        )


def _least_cpad(pads: Estimate) -> float:
    """The larger of the pads' capacitances to ground, at a frequency far below any corner."""
    return float(pad_admittance(pads.values, np.ones(1))[0].sum(axis=-1).imag.max())
