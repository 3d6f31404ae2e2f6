"""Every number that follows from a point's measured two-port and its circuit.

It takes any leading axes, so one function gives the results and, on perturbed copies, their
uncertainties.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labctl.analysis.band_fit import BandFit
from labctl.analysis.figures import at_spot
from labctl.analysis.noise_columns import SPOT, noise_columns
from labctl.analysis.noise_shares import shares, with_device_noise
from labctl.analysis.uncertainty.propagation import Outputs
from labctl.deembed import Fixture
from labctl.deembed.fitted.fixture import current_elements
from labctl.devices import DeviceKind, two_port
from labctl.twoport.correlation import T0, correlation_coefficient
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import db, noise_factor


@dataclass(frozen=True)
class ResultChain:
    """The function from a measured two-port, its fixture and its elements to every result."""

    spot_frequency: float
    is_transistor: bool
    kind: DeviceKind | None
    conditions: Mapping[str, float]
    weights: Real | None = None  # of the noise rows, as `DeviceKind.figures` takes them
    band: BandFit | None = None  # in place of each frequency's own noise
    bound: Complex | None = None  # where that is given beside: what the physical bound adds to it

    def __call__(
        self, fixture: Fixture, dut: TwoPort, elements: Mapping[str, Any], temperature: Any
    ) -> Outputs:
        return self.with_sources(fixture, dut, elements, temperature)[0]

    def with_sources(
        self, fixture: Fixture, dut: TwoPort, elements: Mapping[str, Any], temperature: float | Real
    ) -> tuple[Outputs, TwoPort, Complex | None]:
        """The results, the de-embedded device, and its intrinsic correlation matrix."""
        device, cy = fixture.remove(dut, temperature), None
        if device.s.ndim > dut.s.ndim and np.ndim(temperature) == 0:  # only the noise differs
            device = TwoPort(device.frequency, device.s[0], device.noise_frequency, device.ca)
        values: dict[str, Any] = {}
        if self.is_transistor:
            values |= zip(("ft", "fmax"), at_spot(device, self.spot_frequency), strict=True)
        else:
            values |= two_port.figures(device.s_at(np.array([self.spot_frequency]))[..., 0, :, :])
        values |= current_elements(fixture)
        kind, kelvin, noise = self.kind, temperature + elements.get("heating", 0.0), {}
        if dut.has_noise:
            s, own = device.s_at(device.noise_frequency), {}
            if self.bound is not None:
                spot = replace(device, ca=device.ca + self.bound)
                own = noise_columns(spot.ca, s, SPOT) | self._own_sources(spot, elements, kelvin)
                ca = self.band(device, elements, kelvin) if self.band else spot.ca
                dut, device = with_device_noise(fixture, dut, device, ca), replace(device, ca=ca)
            noise = noise_columns(device.ca, s) | own
            if not self.is_transistor:
                noise["gain_db"] = db(np.abs(s[..., 1, 0]) ** 2)
                noise["noise_temperature"] = T0 * (noise_factor(device.ca) - 1)
        if kind:
            cy = kind.noise_sources(device, elements, kelvin) if dut.has_noise else None
            per_point, per_frequency = kind.figures(
                device, elements, cy, kelvin, self.conditions, self.weights
            )
            assumed = kind.tests_of_laws if self.band else ()
            values |= {n: v for n, v in elements.items() if n in kind.exported}
            values |= {n: v * np.nan if n in assumed else v for n, v in per_point.items()}
            noise |= per_frequency
            if cy is not None:
                parts = kind.noise_parts(device, elements, cy, kelvin)
                noise |= shares(fixture, dut, device, temperature, parts)
        outputs = {("summary", name): np.asarray(value) for name, value in values.items()}
        return outputs | {("noise", name): value for name, value in noise.items()}, device, cy

    def _own_sources(
        self, spot: TwoPort, elements: Mapping[str, Any], kelvin: Any
    ) -> dict[str, Real]:
        if self.kind is None:
            return {}
        cy = self.kind.noise_sources(spot, elements, kelvin)
        found = {name: cy[..., port, port].real for port, name in enumerate(self.kind.sources)}
        c = correlation_coefficient(cy)
        return {
            name + SPOT: v for name, v in (found | {"c_real": c.real, "c_imag": c.imag}).items()
        }


@np.errstate(all="ignore")
def band_weights(
    kind: DeviceKind, device: TwoPort, elements: Mapping[str, float], changes: Complex
) -> Real | None:
    """The inverse variances of the intrinsic sources, from 1σ changes of the device's noise."""
    ca = device.ca + np.concatenate([0 * changes[:1], changes])
    cy = kind.noise_sources(replace(device, ca=ca), elements, 0.0)
    moved = cy[1:] - cy[0]
    parts = moved[..., 1, 1].real, moved[..., 0, 0].real, moved[..., 0, 1].imag
    weights = 1 / np.sum(np.stack(parts, axis=-1) ** 2, axis=0)
    usable = np.isfinite(weights).all(axis=-1)
    return weights if usable[np.isfinite(cy[0]).all(axis=(-2, -1))].all() else None
