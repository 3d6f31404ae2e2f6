"""Open-short over a whole sweep, against scikit-rf."""

from pathlib import Path

import numpy as np
import skrf
from skrf.calibration.deembedding import OpenShort

from benchmarks import devices
from benchmarks.common import Row, require, show, side_by_side
from labctl import deembed
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import parameters_to_ca


def rows(folder: Path, quick: bool) -> list[Row]:
    count, f = 30 if quick else 1000, np.linspace(0.2e9, 40.2e9, 201)
    truth = devices.bare(devices.gate_sweep(count), f)
    s, opened, short = devices.in_fixture(truth, f)
    ones = np.ones(s.shape[:2])
    gamma_opt = np.asarray(0.6 * ones * np.exp(1j * f / 3e10), complex)
    ca = parameters_to_ca(1.2 + ones * f / 4e10, 50 * ones, gamma_opt)
    # Both sides start from their own objects in memory, and both prepare their dummies.
    axis = skrf.Frequency.from_f(f, unit="Hz")
    their_open, their_short, *networks = (
        skrf.Network(frequency=axis, s=one) for one in (opened, short, *s)
    )

    def theirs() -> list[skrf.Network]:
        method = OpenShort(their_open, their_short)
        return [method.deembed(network) for network in networks]

    def ours(dut: TwoPort) -> TwoPort:
        dummies = {"open": TwoPort(f, opened), "short": TwoPort(f, short)}
        return deembed.prepare("open-short", dummies).remove(dut, 300.0)

    plain, noisy = TwoPort(f, s), TwoPort(f, s, f, ca)
    for found in ([network.s for network in theirs()], ours(plain).s, ours(noisy).s):
        require(np.abs(found - truth).max() < 1e-8, "the bare device comes back")
    require(np.isfinite(ours(noisy).ca).all(), "the noise is de-embedded")
    base, *own = side_by_side(1 if quick else 3, theirs, lambda: ours(plain), lambda: ours(noisy))
    first, second = (f"{base / t:.0f}× faster ({show(t)} against {show(base)})" for t in own)
    work = f"Open-short of {count:,} biases × {len(f)} frequencies, S only"
    return [
        (work, "scikit-rf `OpenShort`", "50× faster", first),
        ("The same with noise at every frequency", "the same, S only", "20× faster", second),
    ]
