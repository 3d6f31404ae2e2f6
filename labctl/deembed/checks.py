"""What is doubtful about a dummy, or about a device after de-embedding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labctl.twoport.correlation import is_physical
from labctl.twoport.gain import largest_singular_value
from labctl.twoport.grid import covered
from labctl.twoport.network import TwoPort

# Trace noise of 1e-3 takes a lossless open to about 1.005 somewhere in a long sweep.
PASSIVITY_LIMIT = 1.02
# A fit at its bound has |c| = 1, which comes back from a text file a little to either side.
_ROUNDING = 1e-6
# The side of the Smith chart on which each dummy starts.
_SIGN_OF_REFLECTION = {"open": 1, "short": -1}


class Doubt(NamedTuple):
    flag: str
    warning: str


def dummy_doubts(name: str, dummy: TwoPort) -> Iterator[Doubt]:
    valid = np.isfinite(dummy.s).all(axis=(-2, -1))
    if not valid.all():
        yield Doubt(
            "dummy_incomplete",
            f"The {name} dummy has no valid value at {np.sum(~valid)} of its {valid.size} "
            "frequencies, so the device has none there.",
        )
    if not valid.any():
        return
    s, ghz = dummy.s[valid], dummy.frequency[valid] / 1e9

    gain = largest_singular_value(s)
    worst = np.argmax(gain)
    if gain[worst] > PASSIVITY_LIMIT:
        yield Doubt(
            "dummy_not_passive",
            f"The {name} dummy is not passive: the largest singular value of its S is "
            f"{gain[worst]:.3f} at {ghz[worst]:g} GHz. Check the calibration and the contact.",
        )

    wrong_side = _SIGN_OF_REFLECTION.get(name, 0) * np.diagonal(s[0]).real < 0
    if wrong_side.any():
        port = np.argmax(wrong_side)
        yield Doubt(
            "dummy_wrong_kind",
            f"The {name} dummy does not look like one: S{port + 1}{port + 1} is "
            f"{s[0, port, port]:.2f} at {ghz[0]:g} GHz. Check the contact, and that the open and "
            "the short are not swapped.",
        )


@np.errstate(all="ignore")
def device_flags(device: TwoPort) -> tuple[tuple[str, ...], ...]:
    """The flags of one de-embedded device at each of its noise frequencies."""
    outside = ~covered(device.frequency, device.noise_frequency)
    unphysical = np.isfinite(device.ca).all(axis=(-2, -1)) & ~is_physical(device.ca, _ROUNDING)
    return tuple(
        ("noise_unphysical",) * bad + ("noise_outside_s_band",) * beyond
        for bad, beyond in zip(unphysical.tolist(), outside.tolist(), strict=True)
    )
