"""The mistakes that a file of any format can hold, as flags and warnings."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from labctl.columns import unit_of
from labctl.deembed.checks import PASSIVITY_LIMIT
from labctl.flags import merge
from labctl.formats.bias import is_bias_name
from labctl.plausible import unusual
from labctl.records import Measurement
from labctl.twoport.gain import largest_singular_value
from labctl.twoport.network import TwoPort

_NO_SUPPLY = 1e-6  # V or A
_RECIPROCAL = 0.1  # |S21 − S12|
_FLOOR = 1e-4  # what a VNA writes for a parameter that it did not measure is below this, or is 1
FLAGS = ("ports_swapped", "gain_without_bias", "s_unmeasured")


@np.errstate(all="ignore")
def flag_implausible(points: list[Measurement], warn: Callable[[str], None]) -> list[Measurement]:
    """With a flag where ports seem swapped, a parameter unmeasured, or gain without bias."""
    causes: dict[str, list[str]] = {}
    flagged = []
    for point in points:
        found: Iterable[str | None] = ()
        if network := point.network:
            found = (
                _reversed_gain(network),
                _gain_without_bias(network, point.bias),
                _unmeasured(network),
            )
        raised = {flag: cause for flag, cause in zip(FLAGS, found, strict=False) if cause}
        flagged.append(
            replace(point, flags=merge((f for f in point.flags if f not in FLAGS), raised))
        )
        for flag, cause in (raised | _unusual(point)).items():
            causes.setdefault(flag, []).append(cause)
    for first, *others in causes.values():
        where = f" at {len(others) + 1} of {len(points)} points" if len(points) > 1 else ""
        warn(first.replace("{where}", where))
    return flagged


def _unusual(point: Measurement) -> dict[str, str]:
    """By name, the values that are more likely a slip of the unit."""
    values = {
        name: (x, unit_of(name))
        for name, x in point.bias.items()
        if is_bias_name(name) or name in ("length", "finger_width")
    }
    if point.network:
        values["the highest frequency"] = point.network.frequency[-1], "Hz"
    found = {name: unusual(name, *value) for name, value in values.items()}
    return {name: doubt.replace(";", "{where};", 1) for name, doubt in found.items() if doubt}


def _unmeasured(network: TwoPort) -> str | None:
    """A VNA with one path fills in a constant, or copies the forward parameters."""
    s = network.s.reshape(-1, 4)
    filled = (s == s[0]).all(axis=0) & ((np.abs(s[0]) < _FLOOR) | (s[0] == 1))
    filled |= (np.abs(s) < _FLOOR**2).all(axis=0)
    if np.array_equal(s[:, 1], s[:, 2]):  # reciprocal, as an ideal open, thru or pad is
        filled[:] = False
        filled[[1, 3]] = np.array_equal(s[:, 0], s[:, 3]) and np.abs(s[:, 2]).max() > 1.2
    names = [name for name, own in zip(("S11", "S12", "S21", "S22"), filled, strict=True) if own]
    if not names:
        return None
    return (
        f"{' and '.join(names)} {'was' if len(names) == 1 else 'were'} not measured{{where}}, but "
        "filled in. fT, fmax, de-embedding and the circuit need all four parameters"
    )


def _reversed_gain(network: TwoPort) -> str | None:
    forward, reverse = np.abs(network.s[:, 1, 0]), np.abs(network.s[:, 0, 1])
    one_way = reverse / 2 > forward
    # A small transistor has |S21| < 1 throughout, and a slow one has gain only at the low end.
    # The floor keeps out an open, whose S12 and S21 are trace noise.
    weak, strong = one_way & (reverse > 0.1), one_way & (reverse > 1.2)
    if weak.mean() <= 0.5 and strong.mean() <= 0.1:
        return None
    return (
        "the ports seem swapped: the gain is in S12, not S21{where}. "
        "Port 1 must be the gate or base; --swap-ports turns the device and its dummies round"
    )


def _gain_without_bias(network: TwoPort, bias: Mapping[str, float]) -> str | None:
    if any(abs(value) > _NO_SUPPLY for name, value in bias.items() if is_bias_name(name)):
        return None
    s = network.s
    # Many files do not state their bias, but a working transistor is never reciprocal.
    if not {"vds", "vce"} & bias.keys() and np.abs(s[:, 1, 0] - s[:, 0, 1]).max() > _RECIPROCAL:
        return None
    gain = largest_singular_value(s)
    worst = int(np.argmax(gain))
    if not gain[worst] > PASSIVITY_LIMIT:
        return None
    i, j = divmod(int(np.argmax(np.abs(s[worst]))), 2)
    return (
        "there is no bias, yet the network is not passive{where}: the largest singular value of S "
        f"is {gain[worst]:.3f} at {network.frequency[worst] / 1e9:g} GHz, where |S{i + 1}{j + 1}| "
        f"is {abs(s[worst, i, j]):.2f}. Check the calibration and the contact"
    )
