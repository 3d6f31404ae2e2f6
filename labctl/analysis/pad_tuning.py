"""Tuning the pads' substrate to one device's S and noise together (Guo and Lin 2006).

The result is the dummies as they would be with that device's pads, so all that follows is as for
any fixture. See docs/methods/fixture-models.md.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from labctl.analysis.uncertainty.linear_fit import factor
from labctl.analysis.uncertainty.perturbations import Perturbations
from labctl.analysis.uncertainty.sources import ErrorSources
from labctl.circuits.netlist import Netlist
from labctl.circuits.nodal import circuit_s
from labctl.circuits.noise import noise_paths
from labctl.circuits.residual import is_noise
from labctl.deembed.fitted.fixture import POOR_FIT, pads_and_lines
from labctl.deembed.lumped import PadsAndLeads
from labctl.deembed.substrate import PAD_ELEMENTS, line_impedance, pad_admittance
from labctl.devices import DeviceKind
from labctl.devices.band import nfmin_db
from labctl.twoport.convert import Z0, s_to_y, y_to_s
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.matrix import Complex, Real, congruence, pack
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import ca_to_coefficients

UNDETERMINED = "pads_undetermined"

_WIDTH = 0.4  # of the prior on the logarithm of each substrate element
_ENOUGH_DB = 0.05  # that 3σ of NFmin must stay within
_LEAST_TRACE_NOISE, _LEAST_SCATTER = 2e-5, 2e-4  # of S, and as a share of the noise
_STEP, _MOST_STEPS = 1e-6, 100
_REACH = 5.0  # of an unknown of the pads or the lines
_RIVAL = 4.5  # in χ²/2: another minimum within this of the best is as good an answer
_NO_FIT = (
    "The device's circuit does not fit to within the scatter, so the data cannot tell the pads "
    "from the device. The open's are kept, and the error bars allow them to differ."
)
_PAIRS = 3  # of further starts, on opposite sides of the open's pads
_RIDGE = 0.01  # a device's element that nothing determines is uncertain by 1/this
_POOR = 3.0  # χ² of the noise for each of its rows
# The terms of the intrinsic noise, each with its power of frequency. The last is a base's.
_SOURCES = (
    ((0, 0, 0, 1), 0),
    ((1, 0, 0, 0), 2),
    ((0, 1j, -1j, 0), 1),
    ((0, 1, 1, 0), 2),
    ((1, 0, 0, 0), 0),
)


class TunedPads(NamedTuple):
    """The dummies with the device's pads, the errors of those, and why they are doubtful."""

    dummies: dict[str, TwoPort]
    errors: Perturbations
    doubt: str


@dataclass
class _Problem:
    """The unknowns are the logarithms of the pads' changes, and then the device's parameters."""

    errors: ErrorSources
    kind: DeviceKind
    netlist: Netlist
    fixed: Mapping[str, float]  # parameters of the device
    tuned: Real  # (unknown, pad element): which element each scales

    def __post_init__(self) -> None:
        errors = self.errors
        self.pads, self.lines, self._own_lines = pads_and_lines(errors.fixture)
        self.free = {n: p for n, p in self.netlist.parameters.items() if n not in self.fixed}
        self.scale = np.array([parameter.scale for parameter in self.free.values()])
        self.good = np.isfinite(errors.device.s).all(axis=(-2, -1)) & (errors.dut.frequency > 0)
        measured = TwoPort(errors.dut.frequency[self.good], errors.dut.s[self.good])
        self._measured, self._s_sigma = (
            measured,
            np.fmax(
                errors.trace_noise if errors.trace_noise is not None else 1e-3, _LEAST_TRACE_NOISE
            ),
        )
        self.noisy = np.isfinite(errors.device.ca).all(axis=(-2, -1))
        if self.noisy.any():
            assert errors.weighing is not None
            x = ca_to_coefficients(errors.weighing[:, self.noisy])
            size = _LEAST_SCATTER * ca_to_coefficients(errors.device.ca[self.noisy])[:, 0]
            covariance = np.einsum("kfa,kfb->fab", x, x) + size[:, None, None] ** 2 * np.eye(4)
            self._white = np.linalg.inv(np.linalg.cholesky(covariance))
            shared = (
                [np.nan_to_num(ca) for ca in errors.noise.shared.values()] if errors.noise else []
            )
            self._bench = (
                self._whitened(errors.inside(np.concatenate(shared))[:, self.noisy])
                if shared
                else np.empty((0, 4 * self.noisy.sum()))
            )

    def pad_values(self, x: Real) -> Real:
        return np.asarray(self.pads * np.exp(x[..., : len(self.tuned)] @ self.tuned))

    def fixture(self, x: Real, frequency: Real) -> PadsAndLeads:
        omega = 2 * np.pi * frequency
        lines = self.lines + x[..., -2:] @ self._own_lines
        return PadsAndLeads(pad_admittance(self.pad_values(x), omega), line_impedance(lines, omega))

    def elements(self, x: Real) -> dict[str, Real]:
        values = self.scale * np.sinh(x[..., len(self.tuned) : -2])
        found = dict(zip(self.free, np.moveaxis(values, -1, 0), strict=True))
        return self.netlist.to_elements(
            {n: v + 0 * x[..., 0] for n, v in self.fixed.items()} | found
        )

    def s_error(self, x: Real) -> Complex:
        """At the probe tips, where the trace noise is even."""
        f = self._measured.frequency
        around, y = self.fixture(x, f), s_to_y(circuit_s(self.netlist, self.elements(x), f))
        assert around.z_leads is not None
        behind = np.linalg.solve(np.eye(2) + y @ around.z_leads, y)
        return y_to_s(around.y_pads + behind) - self._measured.s

    def device_noise(self, x: Real) -> Complex:
        dut, f = self.errors.dut, self.errors.dut.noise_frequency[self.noisy]
        kelvin = np.asarray(self.errors.temperature)
        return self.fixture(x, f).remove_noise(dut.s_at(f), dut.ca[self.noisy], kelvin)

    def noise_residual(self, x: Real) -> Real:
        """With the sources, and the bench's own errors, at the sizes that fit best."""
        f = self.errors.dut.noise_frequency[self.noisy]
        paths = noise_paths(self.netlist, self.elements(x), f, self.errors.temperature)
        left = self._whitened(self.device_noise(x) - cy_to_ca(paths.thermal, paths.y))
        shapes = [pack(*entry) * (f[:, None, None] / f[-1]) ** n for entry, n in _SOURCES]
        terms = [
            self._whitened(cy_to_ca(congruence(paths.transfer, shape), paths.y))
            for shape in shapes[: 4 + self.kind.is_bipolar]
        ]
        terms = [term / np.linalg.norm(term, axis=-1, keepdims=True) for term in terms]
        count, rows = len(self._bench), []
        for own, target in zip(np.stack(terms, axis=-1), left, strict=True):
            matrix = np.block(
                [[own, self._bench.T], [np.zeros((count, len(terms))), np.eye(count)]]
            )
            wanted = np.r_[target, np.zeros(count)]
            rows.append(
                wanted - matrix @ np.linalg.lstsq(np.nan_to_num(matrix), np.nan_to_num(wanted))[0]
            )
        return np.array(rows)

    def residual(self, x: Real) -> Real:
        """Of each row of unknowns."""
        s = (self.s_error(x) / self._s_sigma).reshape(len(x), -1)
        noise = [self.noise_residual(x)] if self.noisy.any() else []
        priors = x[:, : len(self.tuned)] / _WIDTH, _RIDGE * x[:, len(self.tuned) :]
        return np.nan_to_num(np.hstack([s.real, s.imag, *noise, *priors]), nan=1e6)

    def jacobian(self, x: Real) -> Real:
        rows = self.residual(x + _STEP * np.eye(len(x) + 1, len(x), -1))
        return np.asarray((rows[1:] - rows[0]).T / _STEP)

    def solved(self, pads: Real, circuit: Mapping[str, float]) -> OptimizeResult:
        def unknowns(pads: Real, values: list[float], lines: float) -> Real:
            return np.r_[pads, np.arcsinh(np.array(values) / self.scale), lines, lines]

        begun, reach = self.netlist.to_parameters(circuit), _REACH + 0 * pads
        low = unknowns(-reach, [own.lower for own in self.free.values()], -_REACH)
        high = unknowns(reach, [own.upper for own in self.free.values()], _REACH)
        x = unknowns(pads, [begun.get(name, 0.0) for name in self.free], 0.0)
        return least_squares(
            lambda x: self.residual(x[None])[0],
            np.clip(x, low + 1e-3, high - 1e-3),
            self.jacobian,
            (low, high),
            x_scale="jac",
            max_nfev=_MOST_STEPS,
        )

    def fits(self, x: Real) -> bool:
        """Whether it leaves no more than scatter."""
        error = np.moveaxis(self.s_error(x[None])[0], 0, -1)
        of_noise = np.mean(self.noise_residual(x[None]) ** 2) if self.noisy.any() else 0.0
        return bool((self.is_exact(x) or is_noise(error)) and of_noise < _POOR)

    def is_exact(self, x: Real) -> bool:
        return bool(np.abs(self.s_error(x[None])).max() < _LEAST_TRACE_NOISE)

    def bare(self, pads: Real) -> TwoPort:
        f, x = self._measured.frequency, np.r_[pads, 0, 0]
        return TwoPort(f, self.fixture(x, f).remove_s(self._measured.s))

    def _whitened(self, ca: Complex) -> Real:
        x = np.einsum("fab,...fb->...fa", self._white, ca_to_coefficients(ca))
        return x.reshape(*x.shape[:-2], -1)


@np.errstate(all="ignore")
def tune_pads(
    errors: ErrorSources,
    kind: DeviceKind,
    known: Mapping[str, float],
    circuit_of: Callable[[TwoPort], Mapping[str, float]],
) -> TunedPads:
    """`errors` is of the device with the open's pads. `circuit_of` fits a de-embedded device."""
    start = circuit_of(errors.device)
    netlist = kind.netlist.having(start)
    held = {*known, *(f"{name}_2" for name in known)}
    names = [n for n in PAD_ELEMENTS if n not in held and not n.startswith(("cpad", "cpp"))]
    fixed = netlist.to_parameters({n: x for n, x in known.items() if n in netlist.units})
    tuned = np.eye(len(PAD_ELEMENTS))[[PAD_ELEMENTS.index(name) for name in names]]
    problem, count = _Problem(errors, kind, netlist, fixed, tuned), len(names)
    # The circuit that fits behind the wrong pads may lead astray, so other pads are tried too.
    minima = [problem.solved(np.zeros(count), start)]
    draws = 0.3 * np.random.default_rng(0).choice([-1.0, 1.0], (_PAIRS, count))
    for pads in np.stack([draws, -draws], axis=1).reshape(2 * _PAIRS, count):
        if not problem.free or problem.is_exact(minima[-1].x):
            break
        minima.append(problem.solved(pads, circuit_of(problem.bare(pads))))
    found, *others = sorted(minima, key=lambda minimum: minimum.cost)
    x, spread = 0 * found.x, _WIDTH * np.eye(count)  # what a circuit lacks would pass for pads
    if fits := problem.fits(found.x):
        x, spread = found.x, factor(np.linalg.inv(found.jac.T @ found.jac)[:count, :count])
    # Each error is a small step, but for that to a rival, which is too far for a slope.
    steps = x + _STEP * np.pad(spread, ((1, 0), (0, len(x) - count)))
    rivals = [own.x for own in others if fits and own.cost < found.cost + _RIVAL]
    moved = np.vstack([steps, *rivals])
    sizes = np.r_[[1 / _STEP] * count, [1 / math.sqrt(len(rivals) or 1)] * len(rivals)]
    dummies, changes = {}, {}
    for name, dummy in errors.fixture.dummies.items():
        tuned_y, own_y = (problem.fixture(at, dummy.frequency).y_pads for at in (moved, 0 * x))
        s = _with_shunt(dummy.s, tuned_y - own_y)
        dummies[name], changes[name] = (
            replace(dummy, s=s[0]),
            sizes[:, None, None, None] * (s[1:] - s[0]),
        )
    doubt = _doubt(problem, moved, sizes, changes["open"]) if fits else _NO_FIT
    return TunedPads(dummies, Perturbations(len(sizes), dummies=changes), doubt)


def _with_shunt(s: Complex, y: Complex) -> Complex:
    """With an admittance across the ports. (1 + S)/2 is (1 + Z0·Y)⁻¹, which a short has too."""
    half = (np.eye(2) + s) / 2
    return np.asarray(2 * np.linalg.solve(np.eye(2) + half @ y * Z0, half + 0 * y) - np.eye(2))


def _doubt(problem: _Problem, moved: Real, sizes: Real, of_open: Complex) -> str:
    if problem.noisy.any():
        nfmin = nfmin_db(problem.device_noise(moved))
        sigma = float(np.nanmax(np.linalg.norm(sizes[:, None] * (nfmin[1:] - nfmin[0]), axis=0)))
        is_enough, left = 3 * sigma < _ENOUGH_DB, f"up to {sigma:.2g} dB in NFmin"
    else:
        sigma = float(np.nanmax(np.linalg.norm(of_open, axis=0), initial=0))
        is_enough, left = sigma < POOR_FIT, f"up to {sigma:.2g} in their S"
    if is_enough:
        return ""
    return (
        f"The data cannot tell the pads from the device: they leave a σ of {left}. Known "
        "elements of the device would help."
    )
