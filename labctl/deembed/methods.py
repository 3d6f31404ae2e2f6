"""The de-embedding methods by name. A new one needs a model and a line in `_MODELS`."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from labctl.deembed import lumped
from labctl.deembed.checks import dummy_doubts
from labctl.deembed.fixture import Fixture, Parasitics
from labctl.errors import InputError, suggest
from labctl.twoport.matrix import Complex
from labctl.twoport.network import TwoPort


class _Nothing:
    def remove_s(self, s: Complex) -> Complex:
        return s

    def remove_noise(self, s: Complex, ca: Complex, temperature: float) -> Complex:
        return ca


_MODELS: Mapping[str, tuple[tuple[str, ...], Callable[..., Parasitics]]] = {
    "none": ((), _Nothing),
    "open": (("open",), lumped.from_open),
    "open-short": (("open", "short"), lumped.from_open_and_short),
}

METHODS: Mapping[str, tuple[str, ...]] = {name: needs for name, (needs, _) in _MODELS.items()}


def default_method(dummy_names: Iterable[str]) -> str:
    """The first method that takes exactly these dummies."""
    given = set(dummy_names)
    for method, needs in METHODS.items():
        if given == set(needs):
            return method
    choices = "; ".join(f"'{m}' takes {' and '.join(n)}" for m, n in METHODS.items() if n)
    raise InputError(
        f"no de-embedding method takes only {' and '.join(sorted(given))} as dummies: {choices}"
    )


def prepare(method: str, dummies: Mapping[str, TwoPort]) -> Fixture:
    """Check the dummies that the method needs. Any others are ignored."""
    if method not in _MODELS:
        raise InputError(f"unknown de-embedding method '{method}'; {suggest(method, METHODS)}")
    needs, model = _MODELS[method]
    missing = [name for name in needs if name not in dummies]
    if missing:
        raise InputError(f"{method} de-embedding needs the {' and the '.join(missing)} dummy")

    used: dict[str, TwoPort] = {}
    for name in needs:
        dummy = dummies[name]
        if not (np.isfinite(dummy.s) & (dummy.s != 0)).any():
            raise InputError(f"the {name} dummy holds no valid S-parameters")
        for other, earlier in used.items():
            if np.array_equal(dummy.s, earlier.s, equal_nan=True):
                raise InputError(f"the {other} and the {name} dummy are the same measurement")
        used[name] = dummy

    doubts = [doubt for name, dummy in used.items() for doubt in dummy_doubts(name, dummy)]
    flags = tuple(dict.fromkeys(doubt.flag for doubt in doubts))
    return Fixture(method, used, model, flags, tuple(doubt.warning for doubt in doubts))
