"""The fit of the lines where no dummy has them: together with the transistor's circuit.

The idea is that of Guo and Lin (2006); see docs/methods/fixture-models.md. The circuit is given no
inductance at its ports, so ltml shows. rtml lies in series with one of its resistances and shows
only if that is known. What is not determined is not removed.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labctl.circuits.fitting import POOR_FIT, fit_circuit, usable
from labctl.circuits.least_squares import minimise
from labctl.circuits.problem import Circuit, Misfit
from labctl.circuits.residual import fit_error
from labctl.deembed.fitted.estimate import Estimate, assess
from labctl.deembed.fitted.lines import NO_GROUND_LEAD, PARAMETERS, Lines, Pads
from labctl.deembed.lumped import PadsAndLeads
from labctl.deembed.substrate import LINE_ELEMENTS, line_impedance
from labctl.devices import DeviceKind, kinds
from labctl.errors import AnalysisError
from labctl.twoport.convert import Z0
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Complex, Real, inv, mul, pack
from labctl.twoport.network import TwoPort

_COUNT = len(LINE_ELEMENTS)
_RESISTANCES = ("rtml", "rtml_2")
_EYE = np.eye(2)
_BRANCHES = np.array([[1, 0], [0, 1], [1, 1]])  # the port currents in each line
_START_INDUCTANCES = (0.0, 3e-11, 1e-10)
_MOST_FREQUENCIES = 100


def from_device(
    dummies: Mapping[str, TwoPort],
    pads: Pads,
    known: Mapping[str, float],
    dut: TwoPort | None,
    device: str | None,
) -> Lines:
    """The lines, fitted to one bias point. With no kind of `device`, the best circuit serves."""
    given = NO_GROUND_LEAD | {name: known[name] for name in LINE_ELEMENTS if name in known}
    values = np.array([given.get(name, np.nan) for name in LINE_ELEMENTS])
    if dut is not None and np.isnan(values).any():
        usable_points = np.isfinite(dut.s).all(axis=(-2, -1)) & (dut.frequency > 0)
        rows = np.flatnonzero(usable_points & covered(dummies["open"].frequency, dut.frequency))
        rows = rows[:: 1 + len(rows) // _MOST_FREQUENCIES]
        f, s = dut.frequency[rows], dut.s[rows]

        def inside_pads(_: Mapping[str, TwoPort], y: Pads) -> Complex:
            return PadsAndLeads(y(2 * np.pi * f)).remove_s(s)

        inside = TwoPort(f, inside_pads(dummies, pads))
        found = []
        named = kinds().get(device or "")
        for kind in (named,) if named else kinds().values():
            with suppress(AnalysisError):
                found.append(_fit(kind, inside, known, given))
        if fits := [estimate for estimate in found if estimate is not None]:
            return Lines("device", min(fits, key=lambda estimate: estimate.misfit), inside_pads)

    nothing = Estimate(np.nan_to_num(values), np.isnan(values), np.zeros((_COUNT, 8)), 0.0)
    return Lines("device", nothing, lambda *_: np.zeros((1, 2, 2), dtype=complex))


def _fit(
    kind: DeviceKind, inside: TwoPort, known: Mapping[str, float], given: Mapping[str, float]
) -> Estimate | None:
    """None if the kind's circuit does not describe the device."""
    behind = zip(_RESISTANCES, kind.port_resistances, strict=True)
    hidden = [line for line, own in behind if line not in given and own not in known]
    transistor = kind.unleaded(inside, known)
    circuit = _with_lines(transistor.circuit)
    fixed = {**transistor.fixed, **dict.fromkeys(hidden, 0.0), **given}
    if transistor.start:
        own, ohms, henries = transistor.start
        lines = zip((*_RESISTANCES, "ltml", "ltml_2"), (*ohms, *henries), strict=True)
        start = {**own, **dict(lines), **NO_GROUND_LEAD}
    else:
        start = fit_circuit(circuit, inside, fixed, None).elements

    omega, s = usable(inside)
    # A VNA's error is even up to |S| = 1, and in proportion beyond.
    size = np.sqrt(np.mean(np.abs(s) ** 2, axis=-1, keepdims=True))
    weight = np.ones(s.shape) / np.maximum(size, 1)
    problem = Misfit(circuit, fixed, omega[None], s[None], weight[None])
    x, _ = minimise(
        problem, problem.unknowns(circuit.vector(start)[None]), iterations=60, near=True
    )
    if not fit_error(circuit.s(problem.values(x), omega[None])[0] - s, s) <= POOR_FIT:
        return None

    whole = assess(problem, x)
    undetermined = whole.undetermined[:_COUNT] | np.isin(LINE_ELEMENTS, hidden)
    return replace(
        whole,
        values=np.where(undetermined, 0, whole.values[:_COUNT]),
        undetermined=undetermined,
        gain=whole.gain[:_COUNT] * ~undetermined[:, None],
    )


def _with_lines(inner: Circuit) -> Circuit:
    """The circuit behind its lines, whose elements come first."""

    def s(values: Real, omega: Real) -> Complex:
        return _behind(inner.s(values[:, _COUNT:], omega), values, omega)

    def linearise(values: Real, omega: Real) -> tuple[Complex, Complex]:
        """With M = (1 − S)/2 and z = Z/Z0: ∂S = (1 − Mz)·∂S_inner·(1 − zM) + 2·M·∂z·M."""
        bare, slopes = inner.linearise(values[:, _COUNT:], omega)
        whole = _behind(bare, values, omega)
        m, z = (_EYE - np.moveaxis(whole, -1, -3)) / 2, _impedance(values, omega) / Z0
        left, right = (_EYE - mul(m, z))[:, None], (_EYE - mul(z, m))[:, None]
        own = mul(mul(left, np.moveaxis(slopes, -1, -3)), right)
        lines = []
        for a, b in _BRANCHES:
            per_ohm = 2 / Z0 * mul(mul(m, pack(a, a * b, a * b, b)), m)
            lines += [per_ohm, 1j * omega[..., None, None] * per_ohm]
        return whole, np.moveaxis(np.concatenate([np.stack(lines, axis=1), own], axis=1), -3, -1)

    def starts(omega: Real, data: Complex, known: Mapping[str, float], count: int) -> Real:
        """The circuit's own starts, behind each of a few inductances in turn."""
        found = []
        for inductance in _START_INDUCTANCES[:count]:
            guess = {"ltml": inductance, "ltml_2": inductance} | dict(known)
            lines = np.array([[guess.get(name, 0.0) for name in LINE_ELEMENTS]])
            bare = _behind(data[None], -lines, omega[None])[0]
            own = inner.starts(omega, bare, known, -(-count // len(_START_INDUCTANCES)))
            found.append(np.hstack([np.repeat(lines, len(own), axis=0), own]))
        return np.stack(found, axis=1).reshape(-1, found[0].shape[1])[:count]

    return Circuit({**PARAMETERS, **inner.parameters}, s, linearise, starts)


def _impedance(values: Real, omega: Real) -> Complex:
    return line_impedance(values[:, :_COUNT], omega)


def _behind(s: Complex, values: Real, omega: Real) -> Complex:
    """S (row, 2, 2, frequency) with the lines in series: M⁻¹ = 1 + Z/Z0 gains their impedance."""
    m = (_EYE - np.moveaxis(s, -1, -3)) / 2
    m = mul(inv(_EYE + mul(m, _impedance(values, omega) / Z0)), m)
    return np.moveaxis(_EYE - 2 * m, -3, -1)
