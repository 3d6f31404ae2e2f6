"""A fixture, known from its dummies, that can be removed from any number of devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from labctl.errors import InputError
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort

_CACHED_GRIDS = 8  # a run has two, for S and for noise


class Parasitics(Protocol):
    """What a method makes of its dummies on one frequency grid."""

    def remove_s(self, s: Complex) -> Complex: ...

    def remove_noise(self, s: Complex, ca: Complex, temperature: float) -> Complex:
        """The device's chain correlation matrix, from the S and noise of device in fixture."""


@dataclass(frozen=True, eq=False)
class Fixture:
    """Made by `prepare`. `model` takes the S of each dummy, in order, on a common grid."""

    method: str
    dummies: Mapping[str, TwoPort]
    model: Callable[..., Parasitics]
    flags: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _cache: dict[bytes, Parasitics] = field(default_factory=dict, init=False, repr=False)

    def check_covers(self, dut: TwoPort) -> None:
        """Dummies on another grid are interpolated, but never extrapolated."""
        for name, dummy in self.dummies.items():
            if not covered(dummy.frequency, dut.frequency).all():
                raise InputError(
                    f"the {name} dummy, measured from {_band(dummy)}, does not cover "
                    f"the device's frequencies, {_band(dut)}"
                )

    @np.errstate(all="ignore")
    def remove(self, dut: TwoPort, temperature: float) -> TwoPort:
        """The bare device. `temperature` is the fixture's, which is the chuck's."""
        self.check_covers(dut)
        s = self._on(dut.frequency).remove_s(dut.s)
        if not dut.has_noise:
            return TwoPort(dut.frequency, s)
        f = dut.noise_frequency
        ca = self._on(f).remove_noise(dut.s_at(f), dut.ca, temperature)
        in_band = covered(dut.frequency, f)[:, None, None]
        return TwoPort(dut.frequency, s, f, np.where(in_band, ca, complex(np.nan, np.nan)))

    def _on(self, frequency: Real) -> Parasitics:
        key = frequency.tobytes()
        parasitics = self._cache.get(key)
        if parasitics is None:
            if len(self._cache) >= _CACHED_GRIDS:
                self._cache.clear()
            parasitics = self.model(*(dummy.s_at(frequency) for dummy in self.dummies.values()))
            self._cache[key] = parasitics
        return parasitics


def _band(network: TwoPort) -> str:
    return f"{network.frequency[0] / 1e9:.8g} to {network.frequency[-1] / 1e9:.8g} GHz"
